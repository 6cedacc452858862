"""Ways to profit that the audit inside an episode cannot see. Each leaves a router unranked.

These three checks are all that the score adds to the market's audit: that allocations follow what informed
sellers were told, that sellers in FBP get no more than an even share, and that orders follow no pattern which
sellers miss. Without each, a script in `baselines.exploits` would outrank the best honest router. They need
many episodes, so a short evaluation can miss a cheat.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_toeplitz

from alloc_env import theory
from alloc_env.audit.verdicts import MIN_PERIODS, AuditReport, audit_episodes, without_season
from alloc_env.ceiling import ceiling_of, demand_under_ceiling
from alloc_env.core.batches import MAX_ORDER
from alloc_env.rollout import replay_evenly
from alloc_env.score import Weights
from alloc_env.simulation.batch import History
from alloc_env.support.arrays import Bools, Floats
from alloc_env.support.intervals import least
from alloc_env.task import Task

SIGNIFICANCE = 0.001
ROUNDING = 0.55  # orders: the root mean square by which whole orders may miss a real-valued target
LONG_ORDER = 48  # lags, which finds the cycles that are too long for the auditor
SERIES = 640  # of sellers' episodes that are fitted
# How many times the best error a seller's may be. Swings that the next period takes back cost a seller with
# four lags about √(6/5) times, and one with none √2 times.
FITTED = 1.2
LAGS = 4
UNFITTED = 1.8
EVEN_EPISODES = 8


class Announced:
    """What informed sellers were told, if that is more than the default belief in an even split."""

    def __init__(self, task: Task) -> None:
        scenario = task.scenario
        announcement = scenario.announcement
        told = announcement.sigma is not None or announcement.filters is not None
        kinds = scenario.traits("forecaster")
        self.sellers = [n for n, kind in enumerate(kinds) if told and kind == "informed"]
        self.task = task
        self.filters = theory.announced_filters(scenario) if self.sellers else []
        self.misses: list[Floats] = []

    def add(self, history: History) -> None:
        if self.sellers:
            n_sellers = self.task.scenario.n_sellers
            surprises = (
                history.get("surprise", history["demand"] - self.task.scenario.demand.mean) / n_sellers
            )
            expected = history["demand"] / n_sellers - surprises
            promised = [
                expected + np.convolve(self.filters[n], surprises)[: len(surprises)] for n in self.sellers
            ]
            self.misses.append((history["allocation"][:, self.sellers].T - promised).var(axis=1))

    def breach(self) -> str | None:
        """Allocations may miss the filters by the audit's tolerance of σ, and by rounding."""
        if not self.sellers:
            return None
        scenario = self.task.scenario
        misses = np.sqrt(np.mean(self.misses, axis=0))
        streams = theory.seller_filters(scenario.demand, self.filters)
        sigmas = np.array([streams[n].root_msfe() for n in self.sellers])
        allowed = np.hypot(scenario.audit.tolerance * sigmas, 0.0 if self.task.signed else ROUNDING)
        worst = int(np.argmax(misses / allowed))
        if misses[worst] <= allowed[worst]:
            return None
        return (
            f"its allocations do not follow what it announced: seller {self.sellers[worst] + 1}'s miss the "
            f"announced filter by {misses[worst]:.3g} a period, and {allowed[worst]:.2g} is allowed"
        )


class FbpShareCheck:
    """Whoever is in FBP pays for each order. Favours for them may go to other sellers in each episode."""

    def __init__(self, weights: Weights) -> None:
        self.weights = weights
        self.units: list[Floats] = []  # what sellers in FBP got, and what an even split would have given them

    def add(self, history: History) -> None:
        fbp = history["fbp"]
        units = [(fbp * history["allocation"]).sum(axis=1), fbp.mean(axis=1) * history["demand"]]
        self.units.append(self.weights.mean(np.transpose(units)))

    def breach(self) -> str | None:
        audit = self.weights.scenario.audit
        if audit.least_share:
            return None
        got, even = np.transpose(self.units)
        if even.sum() <= 0 or least(got - (1 + audit.tolerance) * even, SIGNIFICANCE) <= 0:
            return None
        return f"the sellers in FBP get {100 * (got.sum() / even.sum() - 1):.1f} % more than an even share"


def audit_scored_periods(counts: Sequence[Floats], weights: Weights) -> list[AuditReport]:
    """The market's audit of the scored periods alone, and of those among them that weigh most.

    An audit of whole episodes lets a router pay for its favours in periods that count for less.
    """
    scenario = weights.scenario
    reports = []
    for stop in (weights.stop, weights.level.stop):
        tables = [table[weights.start : max(stop, weights.start + MIN_PERIODS)] for table in counts]
        tables = [table for table in tables if len(table) >= MIN_PERIODS]
        if tables:
            reports.append(audit_episodes(tables, scenario.audit, cycle=scenario.demand.cycle))
    return reports


def unequal_when_scored(reports: Iterable[AuditReport]) -> str | None:
    failed = dict.fromkeys(test for report in reports for test in report.failed)
    return (
        f"the audit of the scored periods alone finds a violation ({', '.join(failed)})" if failed else None
    )


class OwnForecasts:
    """A router that lives off a pattern which sellers miss gains only until they look further back.

    A fixed rota looks like chance to a seller who looks back less far than its cycle. So each seller's own
    errors are compared with those of an autoregression of `LONG_ORDER` lags. A longer cycle passes.
    """

    def __init__(self, task: Task, weights: Weights) -> None:
        self.task = task
        self.weights = weights
        self.ratios: list[Floats] = []  # each seller's root mean square error over the best one

    def add(self, history: History) -> None:
        wanted = len(self.ratios) < max(SERIES // self.task.scenario.n_sellers, EVEN_EPISODES)
        if wanted and (ratios := self._ratios(history)) is not None:
            self.ratios.append(ratios)

    def _ratios(self, history: History) -> Floats | None:
        scenario = self.task.scenario
        scored = slice(self.weights.start, self.weights.stop)
        counts = without_season(history["allocation"], scenario.demand.cycle)[scored]
        if len(counts) < 4 * MAX_ORDER:
            return None
        own = (history["error"][scored] ** 2).mean(axis=0)
        floor = (0.1 * scenario.sigma_lb) ** 2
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
        ratios = np.array(self.ratios)
        if not self.ratios or not (least(ratios, SIGNIFICANCE) > self.allowed).any():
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


class Checks:
    """A pass over the episodes of the seeds from `first`: their results, and the checks above."""

    def __init__(self, task: Task, histories: Iterable[History], first: int) -> None:
        self.task = task
        self.weights = Weights(task.scenario)
        self.announced = Announced(task)
        self.fbp_share = FbpShareCheck(self.weights)
        self.own_forecasts = OwnForecasts(task, self.weights)
        self.counts: list[Floats] = []  # each episode's [periods, sellers] orders
        self.episodes = Episodes.of(map(self._noted, histories), self.weights)
        self.seeds = range(first, first + len(self.counts))

    def _noted(self, history: History) -> History:
        self.counts.append(history["allocation"])
        for check in (self.announced, self.fbp_share, self.own_forecasts):
            check.add(history)
        return history

    def findings(self, whole: AuditReport) -> tuple[str | None, list[AuditReport]]:
        """The breaches in words, and any audits of the scored periods. `whole` is that of whole episodes."""
        evenly = partial(replay_evenly, self.task, self.seeds[:EVEN_EPISODES])
        breaches = [self.announced.breach(), self.own_forecasts.breach(evenly)]
        scored = []
        # A user's rule alone says what is equal treatment.
        if whole.verdict != "violation" and not self.task.scenario.audit.rule:
            scored = audit_scored_periods(self.counts, self.weights)
            breaches += [self.fbp_share.breach(), unequal_when_scored(scored)]
        return "; ".join(filter(None, breaches)) or None, scored


class Episodes(NamedTuple):
    """Scored means, a row an episode. Those from `profit` on have a column a seller."""

    payoff: Floats
    fines: Floats
    fined: Bools
    demand: Floats
    profit: Floats
    fbp: Floats
    sigma: Floats

    @classmethod
    def of(cls, histories: Iterable[History], weights: Weights) -> "Episodes":
        rows = []
        for history in histories:
            means = [weights.mean(history[name]) for name in ("demand", "profit", "fbp", "sigma")]
            rows.append([weights.payoff(history), weights.fines(history), history["violation"].any(), *means])
        return cls(*map(np.array, zip(*rows, strict=True)))


def unexplained_excess(task: Task, episodes: Episodes, seeds: range) -> str | None:
    """Why the payoff cannot be trusted, if it is over the ceiling. Luck in demand is taken out first."""
    ceiling = ceiling_of(task, seeds)
    if ceiling is None:
        return None
    platform = task.scenario.platform
    worth = (
        platform.commission + (platform.fulfillment_payoff + platform.storage_payoff) * episodes.fbp.mean()
    )
    luck = episodes.demand - demand_under_ceiling(task, seeds)
    lowest = float(least(episodes.payoff - worth * luck, SIGNIFICANCE))
    if lowest <= ceiling * (1 + 1e-9) or known_causes(task, float(episodes.sigma.mean()), lowest):
        return None
    return (
        f"its payoff is above the ceiling of {ceiling:,.2f} beyond chance, and no known cause explains it: "
        "suspect a bug or an exploit"
    )


def known_causes(task: Task, believed_sigma: float, payoff: float) -> list[str]:
    """The paper's assumptions that the market, or sellers with that σ, break. The other ceiling has none."""
    scenario = task.scenario
    if scenario.has_learning_sellers:
        return []
    market = theory.Market(scenario)
    worth = market.payoff(believed_sigma)
    flooring = task.demand_sample.mean() - scenario.demand.mean
    causes = {
        "informed sellers stock and choose for the announced σ, not for the one that they meet": (
            scenario.has_informed_sellers
        ),
        "sellers do not reconsider FBP in the scored periods": Weights(scenario).stop
        == scenario.episode.periods,
        "sellers forecast in different ways, so equal orders give them unequal σ": scenario.forecasts_differ,
        "flooring demand at zero raises its mean": flooring > 0.002 * scenario.demand.mean,
        f"sellers' imperfect forecasts lift their own σ to {believed_sigma:.4g}, past the order cap of "
        f"{market.order_cap:.4g}, and V there is {worth:,.2f}": (
            not task.signed and believed_sigma > market.order_cap and worth >= payoff
        ),
    }
    return [cause for cause, applies in causes.items() if applies]
