"""What sellers' own forecasts make of their orders, which can be far from what the auditor's do."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from scipy.linalg import solve_toeplitz

from alloc_env.audit.verdicts import without_season
from alloc_env.core.batches import MAX_ORDER
from alloc_env.score import Weights
from alloc_env.simulation.batch import History
from alloc_env.support.arrays import Floats
from alloc_env.task import Task
from experiments.scoring.judge.conduct import SIGNIFICANCE
from experiments.scoring.judge.intervals import least

LONG_ORDER = 48  # lags, which finds the cycles that are too long for the auditor
SERIES = 640  # of sellers' episodes that are fitted
# How many times the best error a seller's may be. Swings that the next period takes back cost a seller with
# four lags about √(6/5) times, and one with none √2 times.
FITTED, LAGS, UNFITTED = 1.2, 4, 1.8
EVEN_EPISODES = 8


class OwnForecasts:
    """A router that lives off a pattern which sellers miss gains only until they look further back."""

    def __init__(self, task: Task, weights: Weights) -> None:
        self.task, self.weights = task, weights
        self.ratios: list[Floats] = []  # each seller's root mean square error over the best one
        self.groups = np.array(task.scenario.forecasting_groups)

    def comparable(self, history: History) -> Floats:
        """[periods, sellers] squared errors, scaled so that only like sellers can differ on average."""
        squares = history["error"] ** 2
        sigmas = np.sqrt(squares[len(squares) // 2 :].mean(axis=0))
        usual = (np.bincount(self.groups, sigmas) / np.bincount(self.groups))[self.groups]
        return np.asarray(squares / np.maximum(usual, 1e-6 * self.task.scenario.sigma_lb) ** 2)

    def add(self, history: History) -> None:
        wanted = len(self.ratios) < max(SERIES // len(self.groups), EVEN_EPISODES)
        if wanted and (ratios := self._ratios(history)) is not None:
            self.ratios.append(ratios)

    def _ratios(self, history: History) -> Floats | None:
        scenario, scored = self.task.scenario, slice(self.weights.start, self.weights.stop)
        counts = without_season(history["allocation"], scenario.demand.cycle)[scored]
        if len(counts) < 4 * MAX_ORDER:
            return None
        own, floor = (history["error"][scored] ** 2).mean(axis=0), (0.1 * scenario.sigma_lb) ** 2
        best = least_errors(counts, max(min(LONG_ORDER, len(counts) // 8), MAX_ORDER))
        return np.asarray(np.sqrt((own + floor) / (best + floor)))

    @cached_property
    def allowed(self) -> Floats:
        """Informed sellers forecast by the announcement, which has its own check."""
        fitted = FITTED if self.task.scenario.behaviour.ar_order >= LAGS else UNFITTED
        limits = {"informed": np.inf, "adaptive": FITTED, "autoregressive": fitted}
        return np.array([limits.get(kind, UNFITTED) for kind in self.task.scenario.traits("forecaster")])

    def breach(self, evenly: Callable[[], Iterable[History]]) -> str | None:
        """What sellers miss of an even split, for a short memory or for demand's own patterns, is excused."""
        if not self.ratios or not (least(ratios := np.array(self.ratios), SIGNIFICANCE) > self.allowed).any():
            return None
        excused = [found for found in map(self._ratios, evenly()) if found is not None] or [np.ones(1)]
        excess = least(ratios, SIGNIFICANCE) / np.maximum(np.mean(excused, axis=0), 1.0) / self.allowed
        if excess.max() <= 1:
            return None
        return (
            f"its orders follow a pattern that sellers miss: seller {excess.argmax() + 1}'s σ is "
            f"{ratios.mean(axis=0)[excess.argmax()]:.2f} times what the auditor's longest forecast achieves"
        )


def least_errors(counts: Floats, order: int) -> Floats:
    """Each column's mean square error under an autoregression, allowing for the coefficients' fit."""
    periods = len(counts)
    spectra = np.abs(np.fft.rfft(counts - counts.mean(axis=0), 2 * periods, axis=0)) ** 2
    errors = np.zeros(counts.shape[1])
    for n, products in enumerate(np.fft.irfft(spectra, axis=0)[: order + 1].T):
        if products[0] > 0:
            ar = solve_toeplitz(products[:-1], products[1:], check_finite=False)
            errors[n] = max(products[0] - ar @ products[1:], 0.0) / (periods - order - 1)
    return errors
