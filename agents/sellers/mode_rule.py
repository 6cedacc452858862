"""Choose a mode by what the seller's own stock rule would cost in each until the next review."""

from typing import Any

import numpy as np

from agents.seller_experience import Experience, Seen
from alloc_env.simulation.seller_view import SellerView
from alloc_env.support.arrays import Bools, Floats

FOLDS = 4
PENALTIES = (1e9, 3.0, 0.3, 0.03, 0.001)  # the first leaves a constant
KNOTS = np.linspace(0, 1, 5)  # parts of an episode


class ModeRule:
    """Two ridge regressions for each seller: of FBP's extra cost of stock, and of its orders.

    A seller near indifference would flit on the noise of a slope, so each takes the strongest penalty that
    cross-validation over episodes cannot tell from the best.
    """

    def __init__(self, experience: Experience, costs: Floats, premium: float) -> None:
        """`costs` is [episodes, T, N, 2], for the first episodes. See `premium.py` for `premium`."""
        behaviour = experience.task.scenario.behaviour
        self.periods, self.memory, self.premium = experience.periods, behaviour.memory, premium
        reviews = np.arange(0, self.periods, behaviour.review_interval)
        known = np.arange(self.periods) + experience.lead_times.max() < experience.lengths[: len(costs), None]
        counts = np.add.reduceat(known, reviews, axis=1, dtype=int)
        episodes, blocks = np.nonzero((counts > 0) | (reviews == 0))
        targets = np.stack([costs[..., 1] - costs[..., 0], experience.orders[: len(costs)]], axis=-1)
        sums = np.add.reduceat(targets * known[..., None, None], reviews, axis=1)[episodes, blocks]
        targets = sums / np.maximum(counts[episodes, blocks], 1)[:, None, None]
        inputs = self._inputs(experience.seen(episodes, reviews[blocks]))
        self.centre, self.level = inputs.mean(axis=0), targets.mean(axis=0)
        spread = inputs.std(axis=0)
        self.spread = np.where(spread > 1e-6 * np.abs(self.centre), spread, np.inf)
        self.slopes = _ridge((inputs - self.centre) / self.spread, targets - self.level, episodes)

    def _inputs(self, seen: Seen) -> Floats:
        """With lead times σ is that of the advised mode, so it has a slope for each."""
        time, early = np.minimum(seen.period / self.periods, 1), np.exp(-seen.period / self.memory)
        columns = [
            *(seen.orders[..., :16].std(axis=-1), seen.orders.std(axis=-1), seen.orders.mean(axis=-1)),
            *(seen.mean, seen.sigma, seen.advised_fbp, seen.sigma * seen.advised_fbp),
            *(early, early**4, early * seen.sigma),
            *(np.maximum(1 - np.abs(time - knot) / KNOTS[1], 0) for knot in KNOTS[1:]),
        ]
        return np.stack(columns, axis=-1, dtype=float)

    def expected(self, seen: Seen, sellers: Any = slice(None)) -> Floats:
        """[copies, sellers, 2] FBP's extra cost of stock, and the orders, in a period before the review."""
        inputs = (self._inputs(seen) - self.centre[sellers]) / self.spread[sellers]
        return np.asarray(self.level[sellers] + np.einsum("cnk,nkj->cnj", inputs, self.slopes[sellers]))

    def __call__(self, view: SellerView, seen: Seen | None = None) -> Bools:
        """FBP if its saving on fulfillment and its premium cover its extra cost of stock."""
        extra, orders = np.moveaxis(self.expected(seen or Seen.of(view), view.sellers), -1, 0)
        saving = view.costs_in(False).fulfillment - view.costs_in(True).fulfillment
        return np.asarray(saving * orders + self.premium >= extra)


def _ridge(inputs: Floats, targets: Floats, episodes: Any) -> Floats:
    """[N, inputs, targets] slopes, from centred [cases, N, inputs] and [cases, N, targets]."""

    def slopes(cases: Bools) -> Floats:
        x, y = inputs[cases], targets[cases]
        ridges = np.multiply.outer(PENALTIES, max(len(x), 1) * np.eye(x.shape[-1]))[:, None]
        return np.asarray(
            np.linalg.solve(np.einsum("cnk,cnl->nkl", x, x) + ridges, np.einsum("cnk,cnj->nkj", x, y))
        )

    errors = np.zeros((episodes.max() + 1, len(PENALTIES), *targets.shape[1:]))
    for fold in range(FOLDS):
        held = episodes % FOLDS == fold
        misses = np.einsum("cnk,pnkj->cpnj", inputs[held], slopes(~held)) - targets[held, None]
        np.add.at(errors, episodes[held], misses**2)
    excess = errors - np.take_along_axis(errors, errors.sum(axis=0).argmin(axis=0)[None, None], axis=1)
    chosen = (excess.mean(axis=0) <= excess.std(axis=0) / len(excess) ** 0.5).argmax(axis=0)
    return np.asarray(np.take_along_axis(slopes(episodes >= 0), chosen[None, :, None], axis=0)[0])
