"""What routers earn from each kind of seller, as a Markdown table. A star marks an unranked result."""

import argparse

import agents
import baselines
import experiments
from baselines.sellers import TSB, DaysOfCover, MinMax

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scenario", default="paper", help="one for which routers ship")
parser.add_argument("--episodes", type=int, default=32)
arguments = parser.parse_args()
scenario = arguments.scenario

routers = {
    "uniform": baselines.Uniform(scenario),
    "offset tracking": baselines.OffsetTracking(scenario),
    "lottery": baselines.Lottery(scenario),
    "evolution": agents.load_pretrained(scenario, algorithm="evolution", sellers="adaptive"),
}
print("| Router | Normal-rule | Adaptive | Best response | (s, S) | Days of cover | TSB |")
print("|---" + "|--:" * 6 + "|")
for name, router in routers.items():
    kinds = ["normal-rule", "adaptive", agents.answer(router, scenario), MinMax(), DaysOfCover(), TSB()]
    results = [experiments.evaluate(router, scenario, episodes=arguments.episodes, sellers=k) for k in kinds]
    cells = [f"{result.payoff:.1f}" + "\\*" * bool(result.unranked_because) for result in results]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)
