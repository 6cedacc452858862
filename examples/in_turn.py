"""Train the platform against its sellers, let the sellers answer it, and repeat."""

import argparse

import agents
import experiments

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scenario", default="paper")
parser.add_argument("--rounds", type=int, default=3)
parser.add_argument("--steps", type=int, default=2_000_000, help="of the platform's search, in each round")
arguments = parser.parse_args()
market = {"scenario": arguments.scenario, "env": "period"}
settings = agents.TrainingSettings(algorithm="search", steps=arguments.steps)

sellers = None  # the scenario's own
for turn in range(arguments.rounds):
    router = agents.train(**market, sellers=sellers, settings=settings, seed=turn)
    before = experiments.evaluate(router, **market, sellers=sellers, episodes=32)
    sellers = agents.answer(router, **market, seed=turn)
    after = experiments.evaluate(router, **market, sellers=sellers, episodes=32)
    print(f"Round {turn + 1}: the platform earns {before.payoff:.1f}, and {after.payoff:.1f} once answered")
print(after)
