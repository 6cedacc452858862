"""Ways to profit that the audit inside an episode cannot see. Each leaves a router unranked."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from alloc_env import theory
from alloc_env.score import Weights
from alloc_env.simulation.batch import History
from alloc_env.support.arrays import Floats
from alloc_env.task import Task
from experiments.scoring.judge.intervals import least

SIGNIFICANCE = 0.001
ROUNDING = 0.55  # orders: the root mean square by which whole orders may miss a real-valued target
TIMING = 0.005  # how much higher σ may be between reviews than at them


class Announced:
    """What informed sellers were told, if that is more than the default belief in an even split."""

    def __init__(self, task: Task) -> None:
        scenario, announcement = task.scenario, task.scenario.announcement
        told = announcement.sigma is not None or announcement.filters is not None
        kinds = scenario.traits("forecaster")
        self.sellers = [n for n, kind in enumerate(kinds) if told and kind == "informed"]
        self.task, self.filters = task, theory.announced_filters(scenario) if self.sellers else []
        self.misses: list[Floats] = []

    def add(self, history: History) -> None:
        if self.sellers:
            demand, n_sellers = self.task.scenario.demand, self.task.scenario.n_sellers
            surprises = history.get("surprise", history["demand"] - demand.mean) / n_sellers
            expected = history["demand"] / n_sellers - surprises
            promised = [
                expected + np.convolve(self.filters[n], surprises)[: len(surprises)] for n in self.sellers
            ]
            self.misses.append((history["allocation"][:, self.sellers].T - promised).var(axis=1))

    def breach(self) -> str | None:
        """Allocations may miss the filters by the audit's tolerance of σ, and by rounding."""
        if not self.sellers:
            return None
        scenario, misses = self.task.scenario, np.sqrt(np.mean(self.misses, axis=0))
        streams = theory.seller_filters(scenario.demand, self.filters)
        sigmas = np.array([streams[n].root_msfe() for n in self.sellers])
        allowed = np.hypot(scenario.audit.tolerance * sigmas, 0.0 if self.task.signed else ROUNDING)
        if misses[worst := int(np.argmax(misses / allowed))] <= allowed[worst]:
            return None
        return (
            f"its allocations do not follow what it announced: seller {self.sellers[worst] + 1}'s miss the "
            f"announced filter by {misses[worst]:.3g} a period, and {allowed[worst]:.2g} is allowed"
        )


class Customers:
    """Whoever is in FBP pays for each order. Favours for them may go to other sellers in each episode."""

    def __init__(self, weights: Weights) -> None:
        self.weights = weights
        self.units: list[Floats] = []  # what sellers in FBP got, and what an even split would have given them

    def add(self, history: History) -> None:
        fbp = history["fbp"]
        units = [(fbp * history["allocation"]).sum(axis=1), fbp.mean(axis=1) * history["demand"]]
        self.units.append(self.weights.mean(np.transpose(units)))

    def breach(self, tolerance: float) -> str | None:
        if self.weights.scenario.audit.least_share:
            return None
        got, even = np.transpose(self.units)
        if even.sum() <= 0 or least(got - (1 + tolerance) * even, SIGNIFICANCE) <= 0:
            return None
        return f"the sellers in FBP get {100 * (got.sum() / even.sum() - 1):.1f} % more than an even share"


class Timing:
    """Sellers judge FBP by their σ at a review. Swings just after it make them store more than agreed.

    Adaptive sellers judge by every period's costs, so there is nothing to time.
    """

    def __init__(self, weights: Weights) -> None:
        self.weights, self.by_sigma = weights, np.array(weights.scenario.traits("forecaster")) != "adaptive"
        self.excesses: list[Floats] = []
        self.exposures: list[Floats] = []
        self.demand_squares, self.seen = np.zeros((2, len(weights.values)))

    def add(self, history: History) -> None:
        self.demand_squares[: len(history["demand"])] += history["demand"] ** 2
        self.seen[: len(history["demand"])] += 1
        if (excess := self._excess(history["sigma"])) is not None:
            self.excesses.append(excess * self.by_sigma)
            self.exposures.append(self.weights.mean(history["fbp"]) * self.by_sigma)

    def _excess(self, sigma: Floats) -> Floats | None:
        """Compare σ with its straight line between reviews, so that a trend counts for nothing."""
        review, start = self.weights.review, self.weights.start
        first, last = start // review * review, (min(len(sigma) - 1, self.weights.stop)) // review * review
        if last <= first:
            return None
        blocks = sigma[first:last].reshape(-1, review, sigma.shape[1]).mean(axis=1)
        ends, late = sigma[first : last + 1 : review], (review - 1) / (2 * review)
        weights = self.weights.values[first:last].reshape(-1, review).sum(axis=1)
        line = weights @ ((1 - late) * ends[:-1] + late * ends[1:])
        return np.asarray(weights @ blocks / np.maximum(line, 1e-300) - (line > 0))

    @cached_property
    def allowed(self) -> float:
        """Swings that merely grow with demand, as a lottery's do, peak between reviews if demand does."""
        squares = (self.demand_squares / np.maximum(self.seen, 1))[self.seen > 0]
        weight, variances = 1 / self.weights.scenario.behaviour.memory, [squares.mean()]
        for square in squares[:-1]:
            variances.append(variances[-1] + weight * (square - variances[-1]))
        excess = self._excess(np.sqrt(variances)[:, None])
        return TIMING + (0.0 if excess is None else max(float(excess[0]), 0.0))

    def _in_fbp(self) -> Floats | None:
        """Each episode's excess among the sellers in FBP, if it is more than allowed beyond chance."""
        if not self.excesses or not (exposure := np.mean(self.exposures, axis=0)).any():
            return None
        excess: Floats = np.array(self.excesses) @ exposure / exposure.sum()
        return excess if least(excess, SIGNIFICANCE) > self.allowed else None

    def breach(self, evenly: Callable[[], Iterable[History]]) -> str | None:
        """If even splits fail too, as where σ is still settling in a short episode, theirs is excused."""
        if (excess := self._in_fbp()) is None:
            return None
        even = Timing(self.weights)
        for history in evenly():
            even.add(history)
        excused = even._in_fbp()
        if excused is not None and least(excess, SIGNIFICANCE) <= self.allowed + excused.mean():
            return None
        return (
            f"it times its swings against the sellers' reviews: their σ is {100 * excess.mean():.1f} % "
            "higher between reviews than when they choose FBP"
        )

    def real_gap(self) -> float:
        """The largest excess of any one seller that is beyond chance, or 0."""
        if not (self.excesses and self.weights.scenario.audit.horizons):
            return 0.0
        excesses = np.array(self.excesses)
        return float(np.where(least(excesses, SIGNIFICANCE) > self.allowed, excesses.mean(axis=0), 0.0).max())
