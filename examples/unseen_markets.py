"""What `general` gains on random markets that it never met, alone or against routers trained for each."""

import argparse

import numpy as np

import agents
import experiments

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "--first", type=int, default=1000, help="training draws its markets from seeds past 2**64"
)
parser.add_argument("--markets", type=int, default=20)
parser.add_argument("--episodes", type=int, default=64)
parser.add_argument("--adaptive", action="store_true", help="train steering on each, with adaptive sellers")
arguments = parser.parse_args()

gains = []
options = {"env": "period", "sellers": "adaptive" if arguments.adaptive else None}
for seed in range(arguments.first, arguments.first + arguments.markets):
    market = experiments.random_market(seed)
    routers = {"general": agents.load_pretrained(market, algorithm="general", **options)}
    if arguments.adaptive:
        settings = agents.TrainingSettings(algorithm="steering", answered=False)
        routers["own"] = agents.train(market, settings=settings, **options)
    board = experiments.compare(
        market,
        routers,
        episodes=arguments.episodes,
        baselines=["uniform"],
        answer=False,
        workers=1,
        **options,
    )
    row = board["general"]
    even = board["uniform"].payoff
    best = board["own"].payoff if arguments.adaptive else board.ceiling
    gains.append((row.payoff - even, best - even))
    marks = ["unranked"] * (not row.ranked) + ["flagged"] * row.uses_tolerance
    print(f"{market.name}: {row.payoff - even:+.2f} of {best - even:+.2f}", *marks, flush=True)

shares = sorted(gain / most for gain, most in gains if most > 0)
worst = shares[: max(len(shares) // 5, 1)]
print(f"mean {np.mean(shares):.3f}, median {np.median(shares):.3f}, worst fifth {np.mean(worst):.3f}")
together = np.divide(*np.sum(gains, axis=0))
barren = len(gains) - len(shares)
print(f"all gains together {together:.3f}; nothing to gain on {barren}")
