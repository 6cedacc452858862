"""The core's step, with what Python adds around it in markets that need it, and taking a step back."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alloc_env.audit.verdicts import is_fined
from alloc_env.core.compiling.jit import bind
from alloc_env.core.observe import observe_extended
from alloc_env.core.state import CHANGES, Changes, Outcome, World
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.draws import draw_episodes
from alloc_env.simulation.sellers import OutsideSellers, SellerActions
from alloc_env.support.arrays import Bools, Floats, Ints

NO_CHOICES = np.zeros(0, np.int64)
NO_OFFSETS = np.zeros((0, 0))


def needs_more(scenario: Scenario) -> bool:
    added = scenario.has_further_observations or scenario.demand.has_path or scenario.user_code
    return bool(added or scenario.audit.is_deferred)


class WholeStep:
    """Called like `core.step.step`, for all copies. If a user's code fails in it, nothing has changed."""

    def __init__(
        self, scenario: Scenario, world: World, reference: World, core: Callable[..., bool], example: Outcome
    ) -> None:
        self.scenario = scenario
        self.world = world
        self.reference = reference
        self.core = core
        self.extended = scenario.has_further_observations and bind(observe_extended, reference, example, 0, 0)
        self.outside = (
            OutsideSellers(scenario, world, reference, example) if world.rules["outside"][0] else None
        )
        self.draws = scenario.hidden_costs or scenario.demand.has_path
        self.may_fail = bool(scenario.user_code)
        self.deferred = scenario.audit.is_deferred
        self.nobody = np.zeros(len(world.markets), bool)

    def __call__(
        self,
        reference: World,
        choices: Ints,
        offsets: Floats,
        restart: Bools,
        outcome: Outcome,
        start: int,
        stop: int,
    ) -> bool:
        restart = restart.copy()  # it may be `world.finished`, which the step changes
        closing = self._closing(choices, offsets) if self.may_fail else self.nobody
        guarded = self.may_fail and (closing.any() or restart.any())
        with undone_on_error(self.world, closing, restart) if guarded else nullcontext():
            if not self.play(choices, offsets, restart, outcome):
                return False
            while guarded and self.outside and len(copies := self.outside.waiting):
                self.stock(copies, self.outside.ask(copies), restart, outcome)
            self.finish(restart, outcome)
        return True

    def _closing(self, choices: Ints, offsets: Floats) -> Bools:
        markets = self.world.markets
        last_order = markets["routed"] + 1 == markets["demand"]
        return last_order if len(choices) else self.nobody | (len(offsets) > 0)

    def play(self, choices: Ints, offsets: Floats, restart: Bools, outcome: Outcome) -> bool:
        """Act or restart, as far as the core can go without users' sellers."""
        if self.draws and restart.any():
            draw_episodes(self.scenario, self.world, restart)
        return self.core(self.reference, choices, offsets, restart, outcome, 0, len(restart))

    def stock(self, copies: Ints, actions: SellerActions, restarted: Bools, outcome: Outcome) -> None:
        """Give waiting copies their sellers' actions. A period without orders closes, and the next waits."""
        if self.outside and self.outside.take(copies, actions, restarted, outcome):
            self.core(self.reference, NO_CHOICES, NO_OFFSETS, self.nobody, outcome, 0, len(restarted))

    def finish(self, restarted: Bools, outcome: Outcome) -> None:
        """Complete the observations, and hold the audits that were put off."""
        if self.extended:
            self.extended(self.reference, outcome, 0, len(restarted))
        self.audit(restarted, outcome)

    def audit(self, restarted: Bools, outcome: Outcome) -> None:
        """Hold each deferred audit that fell due in the step: a stricter one, or a user's rule."""
        if not self.deferred:
            return
        markets = self.world.markets
        for copy in np.flatnonzero(markets["judged"] != markets["last_audit"]).tolist():
            start = markets["judged"][copy]
            stop = markets["judged"][copy] = markets["last_audit"][copy]
            for period in start + np.flatnonzero(self.world.stakes[copy, start:stop] >= 0):
                if is_fined(self.scenario, self.world.ledger[copy, : period + 1]):
                    self._fine(copy, period, restarted[copy], outcome)

    def _fine(self, copy: int, period: int, restarted: bool, outcome: Outcome) -> None:
        """The step has already reported. In an episode that has only begun, the first step reports it."""
        fine = self.world.stakes[copy, period]
        if self.world.period_log.size:
            self.world.period_log[["fine", "violation"]][copy, period] = fine, True
        if restarted:
            self.world.markets["fine_due"][copy] += fine
        else:
            outcome.fine[copy] += fine
            outcome.reward[copy] -= fine


@contextmanager
def undone_on_error(world: World, closing: Bools, restarting: Bools) -> Iterator[None]:
    """Keep only what the step can change: most copies of the order environment merely count an order."""
    affected = {
        Changes.BY_ORDER: np.arange(len(closing)),
        Changes.BY_PERIOD: np.flatnonzero(closing | restarting),
        Changes.BY_EPISODE: np.flatnonzero(restarting),
    }
    kept = []
    for name, changes in CHANGES.items():
        array = getattr(world, name)
        copies = affected.get(changes, ())
        if len(copies) and array.size and len(array) == len(closing):  # copies may share one row of `modes`
            rows = _rows(array)
            kept.append((rows, copies, rows.take(copies, axis=0)))
    try:
        yield
    except BaseException:
        for rows, copies, before in kept:
            rows[copies] = before
        raise


def _rows(array: NDArray[Any]) -> NDArray[np.uint8]:
    """Each copy's bytes, which NumPy moves far faster than records."""
    return np.ndarray((len(array), array.nbytes // len(array)), np.uint8, array.data)
