"""The family of policies that search explores: fixed settings of the rule in `alloc_env/steering/rule.py`.

It knows scales such as σ_LB, and nothing of V(σ). Equal and opposite offsets, the lottery and lots are all
members. No parameter belongs to one seller, so a policy serves any number of them.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from agents.runs import Run, Weights
from agents.search.learner import Results, SearchSpace
from alloc_env.observation import Observation
from alloc_env.router import LotRouter
from alloc_env.scenarios.scenario import Scenario
from alloc_env.score import (
    CandidateResults,
    Ranking,
    Round,
    affordable_episodes,
    evaluate_candidates,
    penalised_payoff,
)
from alloc_env.steering.rule import Rule, RuleParameter, standardised
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from alloc_env.support.seeds import short_seed
from alloc_env.task import EnvKind, Task

KNOTS = 8  # ranks whose offsets are parameters; the others lie between them
SCAN = 0.06  # the part of a run's steps that the coarse scan may take
SCAN_EPISODES = 2
FINALISTS = 6  # of the coarse scan, each of which gets a fine one
WINNERS = (4, 1, 2, 3, 6, 7)  # knots with a high offset, in the shapes that the scan tries


class Parameter(NamedTuple):
    start: float  # also its value where search has no use for it
    step: float  # of the search's first steps
    low: float = -20.0
    high: float = 20.0


PARAMETERS = {
    **{f"rank_{knot}": Parameter(1.0 if knot < KNOTS // 2 else -1.0, 0.15) for knot in range(KNOTS)},
    "target": Parameter(1.0, 0.03, low=0.0),  # log(σ / σ_LB)
    "gain": Parameter(3.2, 0.35, high=5.0),  # log of how fast an offset grows as σ falls short
    "pull": Parameter(0.15, 0.1, 0.0, 1.0),  # the part of a seller's lead that each period takes back
    "echo": Parameter(0.0, 0.08, -0.9, 0.9),  # the part of its last offset that is repeated
    "follow": Parameter(0.0, 0.12, -1.0, 0.9),  # the part of its own forecast that is made true
    "by_lead": Parameter(0.0, 0.12),  # how much a lead lowers its rank
    "by_sigma": Parameter(0.0, 0.25),  # and a σ above the others'
    "react": Parameter(0.0, 0.05),  # of the target, to the fraction of sellers in FBP
    "rate": Parameter(0.3, 0.15, -6.0, 0.0),  # log of the fraction of periods that are not split evenly
    # With further observations, a second target comes from the σ at which sellers have stayed and left.
    "trust": Parameter(0.0, 0.1, 0.0, 1.0),  # its weight
    "margin": Parameter(-0.03, 0.025),  # log of that target over the σ at which a seller is thought to leave
    "between": Parameter(0.4, 0.15, 0.0, 1.0),  # where that σ is, from `stayed_at` to `left_at`
    "hope": Parameter(1.0, 0.2, 0.0, 4.0),  # log of how much more a seller who never left is thought to bear
    "until": Parameter(0.45, 0.06, 0.01, 1.0),  # the fraction of the episode after which hope is gone
    "worth": Parameter(0.0, 0.25),  # log of what a unit of σ earns, against a unit of mean orders
    "level": Parameter(0.0, 0.2),  # the power of the level of demand to which the target is proportional
    "balance": Parameter(0.0, 0.3, 0.0, 1.0),  # how far offsets cancel among the sellers of each mode
    # Where the audit demands only a least share:
    "own": Parameter(0.0, 0.15, 0.0, 1.0),  # how far each seller's target is the σ that it bears itself
    "tilt": Parameter(0.0, 0.4),  # how strongly spare orders go to the sellers who bear most
    "spare": Parameter(0.85, 0.06, 0.0, 1.0),  # the part of the orders above the least share that is spare
    "lots": Parameter(-1.0, 0.1),  # by order, if positive: lots of single orders in place of offsets
    "pool": Parameter(0.0, 0.0, 0.0, 1.0),  # not searched: 1 where sellers forecast differently
}
FURTHER = ("trust", "margin", "between", "hope", "until", "worth")


def free_parameters(task: Task) -> list[str]:
    """Those that can matter in the task."""
    scenario = task.scenario
    used = dict.fromkeys(FURTHER, scenario.has_further_observations) | {
        "level": scenario.demand.drifts,
        "lots": task.per_order,
        "pool": scenario.forecasts_differ and bool(scenario.audit.horizons),
        "balance": scenario.warehouse is not None,
        "own": not scenario.audit.horizons,
        **dict.fromkeys(("tilt", "spare"), scenario.audit.least_share is not None),
        **dict.fromkeys(("pull", "by_lead"), scenario.audit.least_share is None),
    }
    return [name for name in PARAMETERS if used.get(name, True)]


class RankPolicy(LotRouter):
    """Each of `values` is one number, or one for each copy of a batch. Missing ones keep their start."""

    def __init__(self, task: Task, values: Mapping[str, float | Floats], seed: int | None = None) -> None:
        super().__init__(task, seed)
        scenario = task.scenario
        free = free_parameters(task)
        self.values = {
            name: np.clip(values.get(name, start) if name in free else start, low, high).reshape(-1, 1)
            for name, (start, _, low, high) in PARAMETERS.items()
        }
        self.rule = Rule(task)
        self.sigma_lb = scenario.sigma_lb
        knots = np.hstack(np.broadcast_arrays(*(self.values[f"rank_{knot}"] for knot in range(KNOTS))))
        self.shape = standardised(knots @ _interpolation(scenario.n_sellers))
        parameters = self.values | {name: np.exp(self.values[name]) for name in ("gain", "rate")}
        if scenario.audit.least_share:  # leads are then meant
            parameters["pull"] = np.zeros((1, 1))
        self.settings = np.hstack(
            np.broadcast_arrays(*(parameters[parameter.name.lower()] for parameter in RuleParameter))
        )

    def offsets(self, view: Observation) -> Floats:
        draws = self.draws(view, view.n_sellers + 1)
        return self.rule.offsets(view.values, draws, self.settings, self.shape, *self._targets(view))

    def lot_sizes(self, view: Observation) -> Floats:
        dealing = (self.values["lots"] > 0).any()
        sizes = self.rule.lot_sizes(self.settings, self._targets(view)[0]) if dealing else 1.0
        return np.broadcast_to(sizes, (len(view.values), 1))

    def _targets(self, view: Observation) -> tuple[Floats, Floats]:
        """Each seller's target σ, and the orders that it is to get above an even split."""
        values = self.values
        scenario = self.task.scenario
        shares = np.zeros((1, 1))
        target = values["target"] + values["react"] * (view.fbp.mean(axis=1, keepdims=True) - 0.8)
        if not scenario.has_further_observations:
            return self.sigma_lb * np.exp(target), shares
        fair = scenario.demand.mean / view.n_sellers
        tolerated = self._tolerated(view)
        learned = np.log(self._best(tolerated, fair) / self.sigma_lb) + values["margin"]
        target = target + values["trust"] * (learned - target)
        if floor := scenario.audit.least_share:
            ratio = 1 + view.lead / (fair * (view.period[:, None] + scenario.behaviour.memory))
            own = np.log(tolerated * np.maximum(ratio, 0.01) / self.sigma_lb) + values["margin"]
            target = target + values["own"] * (own - target)
            odds = (tolerated / tolerated.max(axis=1, keepdims=True)) ** np.abs(values["tilt"])
            even = np.maximum(view.expected_demand[:, None], 0.0) / view.n_sellers
            shares = values["spare"] * (1 - floor) * even * (odds / odds.mean(axis=1, keepdims=True) - 1)
        level = np.log(np.maximum(view.level[:, None] / scenario.demand.mean, 0.01))
        return self.sigma_lb * np.exp(np.minimum(target + values["level"] * level, 30.0)), shares

    def _tolerated(self, view: Observation) -> Floats:
        """The σ, at an even share, up to which each seller is thought to stay in FBP."""
        values = self.values
        left = view.left_at.astype(float)
        stayed = np.maximum(view.stayed_at.astype(float), self.sigma_lb / 2)
        done = view.period[:, None] / (values["until"] * self.task.scenario.episode.periods)
        hoped = stayed * np.exp(values["hope"] * np.maximum(1 - done, 0.0) + 0.05)
        return np.asarray(np.where(left > 0, stayed + values["between"] * (left - stayed), hoped))

    def _best(self, tolerated: Floats, fair: float) -> Floats:
        """Of those σ, the one that most pays: the sellers who would stay, times what each would store."""
        ranked = np.sort(tolerated, axis=1)
        incomes = np.arange(ranked.shape[1], 0, -1) * (1 + np.exp(self.values["worth"]) * ranked / fair)
        return np.asarray(np.take_along_axis(ranked, incomes.argmax(axis=1)[:, None], axis=1))


def _interpolation(n_sellers: int) -> Floats:
    """[KNOTS, N] weights. Each half of the ranks has knots at its outer two, its middle and its inner end."""

    def half(size: int) -> Floats:
        places, first = np.unique(
            np.minimum([0, 1, max((size - 1) / 2, 2), max(size - 1, 3)], size - 1), return_index=True
        )
        return np.array([np.interp(np.arange(size), places, row[first]) for row in np.eye(KNOTS // 2)])

    weights = np.zeros((KNOTS, n_sellers))
    top = n_sellers // 2
    weights[: KNOTS // 2, :top] = half(top)
    weights[KNOTS // 2 :, top:] = half(n_sellers - top)[::-1, ::-1]
    return weights


def fitness_of(results: CandidateResults, least_share: float | None) -> Floats:
    """The score, with fines counted more, and with a steep penalty on any share under the least allowed."""
    fitness = penalised_payoff(results.payoff, results.fines).mean(axis=1)
    if least_share:
        units = results.allocation.mean(axis=1)
        shares = units / np.maximum(units.mean(axis=1, keepdims=True), 1e-300)
        fitness -= np.abs(fitness) * np.maximum(1.02 * least_share - shares.min(axis=1), 0.0)
    return np.asarray(fitness)


class RankSpace(SearchSpace):
    """That of a run of policy search. A resumed one has the parameters of its checkpoint's `weights`."""

    def __init__(self, run: Run, weights: Weights) -> None:
        self.run = run
        self.task = run.task
        self.names = free_parameters(self.task)
        if weights:
            self.names = [name for name in self.names if name in weights]
        elif "pool" in self.names:  # following unlike forecasts would treat sellers unequally
            self.names.remove("follow")
        self.step_sizes = np.array([PARAMETERS[name].step for name in self.names])

    def periods(self, done: float) -> int:
        return self.task.scenario.episode.periods

    def play(self, candidates: Floats, episodes: int, first_seed: int, done: float) -> Results:
        task = replace(self.task, env="period")  # the same counts as order by order, far sooner
        together = affordable_episodes(task, episodes, len(candidates))
        batches = []
        for start in range(0, len(candidates), together):
            rows = candidates[start : start + together]
            values = dict(zip(self.names, rows.repeat(episodes, axis=0).T, strict=True))
            router = RankPolicy(self.task, values, short_seed(first_seed))
            batches.append(evaluate_candidates(task, router, len(rows), episodes, first_seed))
        results = CandidateResults(*map(np.concatenate, zip(*batches, strict=True)))
        means = (values.mean(axis=1) for values in (results.payoff, results.cost, results.sigma))
        return Results(fitness_of(results, task.scenario.audit.least_share), *means)

    def weights(self, parameters: Floats) -> Weights:
        return {
            name: np.clip([value], PARAMETERS[name].low, PARAMETERS[name].high)
            for name, value in zip(self.names, parameters, strict=True)
        }

    def scan(self) -> list[Round]:
        """V(σ) is a sawtooth, so a local search alone would stay at the local maximum where it starts."""
        settings = self.run.settings
        affordable = SCAN * self.run.planned_steps / self.task.scenario.episode.periods
        coarse, spacing = self._grid(max(int(affordable / SCAN_EPISODES), settings.population))
        finalists = int(np.clip(affordable / (5 * settings.candidate_episodes), 1, FINALISTS))
        nudges = np.outer(spacing * np.linspace(-0.7, 0.7, 5), np.equal(self.names, "target"))

        def near_the_best(ranked: list[Ranking]) -> Floats:
            return np.vstack([best + nudges for best in ranked[0].candidates[:finalists]])

        return [Round(SCAN_EPISODES, lambda _: coarse), Round(settings.candidate_episodes, near_the_best)]

    def _grid(self, count: int) -> tuple[Floats, float]:
        """Each shape at targets from σ_LB to the widest swing that the task allows, and their spacing."""
        task = replace(self.task, env="period")
        scenario = task.scenario
        widest = task.max_offset / 2 if task.signed else 1.5 * task.peak_demand / np.sqrt(scenario.n_sellers)
        top = np.log(max(widest / scenario.sigma_lb, 2.0))
        winners = WINNERS[: max(count // 24, 2)]
        shapes = [{f"rank_{k}": 1.0 if k < high else -1.0 for k in range(KNOTS)} for high in winners]
        shapes += [{"lots": 1.0, "by_lead": 0.1}] * ("lots" in self.names)
        targets, spacing = np.linspace(0, top, max(count // len(shapes), 2), retstep=True)
        grid = [shape | {"target": target} for shape in shapes for target in targets]
        if "trust" in self.names:
            learning = {"trust": 1.1, "target": top / 3, "own": 1.1, "balance": 0.5}
            grid += [
                learning | {"hope": hope, "tilt": tilt}
                for hope in (0.5, 1.0, 1.5)
                for tilt in (0.0, 1.0, 3.0)
            ]
        grid = [each | {"level": 1.0, "pool": 1.0} for each in grid]
        rows = [[each.get(name, PARAMETERS[name].start) for name in self.names] for each in grid]
        return np.unique(rows, axis=0), float(spacing)


class SearchedRouter(RankPolicy):
    """It acts in either environment. `parameters` are its values of `PARAMETERS`, by name."""

    def __init__(
        self,
        run: Run,
        weights: Weights,
        scenario: Scenario | None = None,
        seed: int | None = None,
        env: EnvKind | None = None,
    ) -> None:
        self.run = run
        self.weights = weights
        self.parameters = {name: float(weights[name][0]) for name in PARAMETERS if name in weights}
        if "target" not in self.parameters:
            raise InputError("its weights are not those of a searched router")
        super().__init__(
            Task(scenario or run.scenario, env or run.env, run.allocation), self.parameters, seed
        )

    def _made_for(self, task: Task) -> Self:
        return type(self)(self.run, self.weights, task.scenario, env=task.env)
