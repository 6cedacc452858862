"""The family of policies that search explores: fixed settings of the rule in `alloc_env/steering/rule.py`.

It knows scales such as σ_LB, and nothing of V(σ). Equal and opposite offsets, the lottery and lots are all
members. No parameter belongs to one seller, so a policy serves any number of them.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self

import numpy as np

from agents.runs import Run, Weights
from alloc_env.observation import Observation
from alloc_env.router import LotRouter
from alloc_env.scenarios.scenario import Scenario
from alloc_env.steering.rule import Rule, RuleParameter, standardised
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind, Task

KNOTS = 8  # ranks whose offsets are parameters; the others lie between them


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
        knots = _columns(self.values[f"rank_{knot}"] for knot in range(KNOTS))
        self.shape = standardised(knots @ _interpolation(scenario.n_sellers))
        parameters = self.values | {name: np.exp(self.values[name]) for name in ("gain", "rate")}
        if scenario.audit.least_share:  # leads are then meant
            parameters["pull"] = np.zeros((1, 1))
        self.settings = _columns(parameters[parameter.name.lower()] for parameter in RuleParameter)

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
        floor = scenario.audit.least_share
        if floor:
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
        return np.take_along_axis(ranked, incomes.argmax(axis=1)[:, None], axis=1)


def _columns(values: Iterable[Floats]) -> Floats:
    return np.hstack(np.broadcast_arrays(*values))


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


class SearchedRouter(RankPolicy):
    """A routing rule that ranks sellers at random in each period, with parameters found by search (CMA-ES).

    `train` and `load_router` give one. Each rank has an offset from an even split. One high rank makes a
    lottery, and half high and half low make the paper's equal and opposite offsets. A seller's offset grows
    while its σ is under a target, and shrinks while it is over. No parameter belongs to one seller, so the
    rule serves any number of them. `parameters` has those that can matter in its market, by name:

    - `rank_0` to `rank_7`, `rate`: the offsets' shape, and the log of the part of periods that have them.
    - `target`, `gain`, `react`: log(σ/σ_LB) of the target, the log of how hard it is held, and how it follows
      the share of sellers in FBP.
    - `pull`, `by_lead`, `by_sigma`: the part of a lead that each period takes back, and how much a lead and a
      high σ lower a seller's rank.
    - `echo`, `follow`: how much of a seller's last offset, and of its own forecast, is repeated.
    - `trust`, `margin`, `between`, `hope`, `until`, `worth`: with further observations, a second target from
      the σ at which sellers have stayed and left. `trust` is its weight.
    - `level`, `balance`: how the target follows a drifting demand, and how far offsets cancel in a warehouse.
    - `own`, `tilt`, `spare`: under a least share, a target for each seller, and who gets the spare orders.
    - `lots`: by order and if positive, sellers in turn take a lot of the size that gives the target.
    - `pool`: not searched. It is 1 where sellers forecast differently, and the rule then holds their mean σ.

    Search needs no shaping or theory. The payoff is a sawtooth in σ, so a scan first tries several shapes at
    every target, and CMA-ES goes on from the best. A generation's candidates meet the same episodes. Fitness
    is the payoff with fines counted three times, and the result is the mean of the last quarter of the
    generations. Fitness leaves out the checks on conduct, so read the notes of `compare` before you publish.

    Args:
        scenario: The `Scenario` in which it acts, by default the run's.
        run: The run's record, which `train` describes.
        weights: The run's arrays, by name.
        seed: Of the router's random numbers.
        env: By default that of its training. For whole orders it acts in either, with lots only by order.
    """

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
        task = Task(scenario or run.scenario, env or run.env, run.allocation)
        super().__init__(task, self.parameters, seed)

    def _made_for(self, task: Task) -> Self:
        return type(self)(self.run, self.weights, task.scenario, env=task.env)
