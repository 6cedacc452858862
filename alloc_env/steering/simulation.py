"""Markets that step a review interval at a time, under the rule."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.core.state import Outcome
from alloc_env.core.streams import mix, unit_interval
from alloc_env.observation import Observation
from alloc_env.scenarios.limits import MAX_UNITS
from alloc_env.simulation.batch import CLIPPING, NO_CHOICES, Simulation
from alloc_env.simulation.undo import undone_on_error
from alloc_env.steering.helm import Helm, action_space
from alloc_env.steering.rule import Dial
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError
from alloc_env.task import Task

OWN_STREAM = np.uint64(0x57EE857EE857EE85)
DRAWS = 2**13  # at a time


class SteeredSimulation(Simulation):
    """A `Simulation` whose actions, observations and rewards are those of Steering-v0.

    It always plays by period, which with lots gives what order by order would.
    """

    def __init__(self, task: Task, copies: int, *, record: bool = False, threads: int = 1) -> None:
        super().__init__(task.unbounded(), copies, record=record, threads=threads)
        self.steered, self.helm = task, Helm(task, task.per_order)
        self.shape = (self.copies, *action_space(task.per_order).shape)
        self.view = Observation(self.world.observations)
        self.course = self.helm.start(self.view)
        self.keys = np.zeros(self.copies, np.uint64)  # of the rule's draws in each copy's episode
        self.first_fbp = np.zeros(self.copies)  # the share of sellers who began it in FBP
        scenario, platform = task.scenario, task.scenario.platform
        income = (platform.fulfillment_payoff + platform.storage_payoff) * scenario.demand.mean
        self.unit = (income or 1.0) * min(self.helm.interval, scenario.episode.periods)

    def reset(self, chosen: Bools | None = None, targets: Floats | None = None) -> Observations:
        """A trainer may give each copy the log(σ/σ_LB) with which its target begins."""
        chosen = self.nobody | (True if chosen is None else chosen)
        self.view = view = Observation(super().reset(chosen))
        fresh = self.helm.review(self.helm.start(view), view)
        self.course = self.course.where(chosen, fresh if targets is None else fresh._replace(target=targets))
        self.keys[chosen] = mix(self.world.markets["episodes"]["state"] ^ OWN_STREAM)[chosen]
        self.first_fbp[chosen] = view.fbp.mean(axis=1)[chosen]
        return self.helm.features(self.course, view)

    def step(self, actions: ArrayLike, *, restart: bool = False) -> Outcome:
        """If a user's code fails in any of its periods, the whole step is taken back."""
        checked, before = self._checked(actions), (self.course, self.view)
        if not self.task.scenario.user_code:
            return self._step(checked, restart)
        try:
            with undone_on_error(self.world, ~self.nobody, self.finished & restart):
                return self._step(checked, restart)
        except BaseException:
            self.course, self.view = before
            raise

    def _step(self, actions: Floats, restart: bool) -> Outcome:
        over, markets = self.finished, self.world.markets
        demand, periods = markets["total_demand"].copy(), markets["period"].copy()
        self.course = self.course.where(~over, self.helm.steer(self.course, actions))
        outcome = self._play()
        self.course = self.course.where(~over, self.helm.review(self.course, self.view))
        demand, periods = markets["total_demand"] - demand, markets["period"] - periods
        lost = (outcome.terminated & ~over) * (self.task.scenario.episode.periods - markets["period"])
        usual = self._usual(demand + lost * self.task.scenario.demand.mean, periods + lost)
        outcome.reward[:] = (outcome.payoff - outcome.fine - usual) / self.unit
        if restart and over.any():
            features = self.reset(over)
            for values in outcome[1:]:
                values[over] = 0
            return outcome._replace(observations=features, cost=self.cost)
        return outcome._replace(observations=self.helm.features(self.course, self.view))

    def outside_space(self, action: object) -> InputError:
        remedy = ""
        if isinstance(action, np.ndarray) and action.dtype.kind in "iuf" and action.shape == self.shape:
            remedy = CLIPPING if np.isfinite(action).all() else ""
        batch = f" for each of {self.copies} copies" if self.copies > 1 else ""
        return InputError(
            f"the action is outside the action space: expected {self.shape[1]} finite numbers from -1 to 1"
            f"{batch}, got {action!r:.80}{remedy}"
        )

    def _checked(self, actions: ArrayLike) -> Floats:
        try:
            array = np.asarray(actions)
        except ValueError:
            raise self.outside_space(actions) from None
        if array.shape != self.shape or array.dtype.kind not in "iuf" or not (np.abs(array) <= 1).all():
            raise self.outside_space(array)
        return array.astype(float)

    def _play(self) -> Outcome:
        """Up to the next review, with the payoffs and fines of all its periods."""
        helm, course, outcome = self.helm, self.course, self.new_outcome()
        payoff, fine = np.zeros((2, self.copies))
        lots, dealing = self.world.markets["lot"], (course.dials[:, Dial.LOTS] > 0).any()
        view, fresh, lots[:] = self.view, Observation(outcome.observations), 1.0
        for targets, draws in self._periods():
            if helm.drifts:
                targets = targets * helm.level(view)[:, None]
            if dealing:
                lots[:] = helm.rule.lot_sizes(course.dials, targets)[:, 0]
            offsets = helm.rule.offsets(view.values, draws, course.dials, course.shapes, targets)
            self.kernel(self.reference, NO_CHOICES, offsets / MAX_UNITS, self.nobody, outcome, 0, self.copies)
            self.view = view = fresh
            payoff += outcome.payoff
            fine += outcome.fine
        return outcome._replace(payoff=payoff, fine=fine)

    def _periods(self) -> Iterator[tuple[Floats, Floats]]:
        """The targets and the rule's draws for each period of the step, worked out many periods at a time."""
        first, columns = self.world.markets["period"].astype(np.uint64), self.helm.rule.n_sellers + 1
        length = min(self.helm.interval, self.task.scenario.episode.periods)
        together = max(DRAWS // (columns * self.copies), 1)
        for start in range(0, length, together):
            periods = first + np.arange(start, min(start + together, length), dtype=np.uint64)[:, None]
            words = mix(self.keys + periods)[..., None] + np.arange(columns, dtype=np.uint64)
            targets = self.helm.path(self.course, periods)[..., None]
            yield from zip(targets, unit_interval(mix(words)), strict=True)

    def _usual(self, demand: Floats, periods: Floats) -> Floats:
        """What demand alone earns: commission, and the FBP income of the first users without safety stock.

        No action changes its sum over an episode. Stock follows demand only where demand can be foreseen.
        """
        platform, settings = self.task.scenario.platform, self.task.scenario.demand
        stored = demand if settings.season or settings.drifts else settings.mean * periods
        income = platform.fulfillment_payoff * demand + platform.storage_payoff * stored
        return np.asarray(platform.commission * demand + self.first_fbp * income)
