"""The core's step, with the rules that Python adds around it in markets that have them."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from alloc_env.core.compiling.jit import bind
from alloc_env.core.observe import observe_further
from alloc_env.core.state import Outcome, World
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.deferred_audit import DeferredAudits
from alloc_env.simulation.draws import draw_costs, draw_paths
from alloc_env.simulation.outside_sellers import Answer, OutsideSellers
from alloc_env.simulation.undo import undone_on_error
from alloc_env.support.arrays import Bools, Floats, Ints

NO_CHOICES = np.zeros(0, np.int64)
NO_OFFSETS = np.zeros((0, 0))


def needs_more(scenario: Scenario, world: World) -> bool:
    added = scenario.has_further_observations or scenario.demand.has_path or scenario.user_code
    return bool(added or world.rules["deferred"][0])


class WholeStep:
    """Called like `core.step.step`, for all copies. If a user's code fails in it, nothing has changed."""

    def __init__(
        self, scenario: Scenario, world: World, reference: World, core: Callable[..., bool], example: Outcome
    ) -> None:
        self.scenario, self.world, self.reference, self.core = scenario, world, reference, core
        self.further = scenario.has_further_observations and bind(observe_further, reference, example, 0, 0)
        self.outside = OutsideSellers(scenario, world, example) if world.rules["outside"][0] else None
        self.may_fail = bool(scenario.user_code)
        deferred = scenario.audit.is_deferred
        self.audits = DeferredAudits(scenario, world, reference, example) if deferred else None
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
        return np.asarray(last_order if len(choices) else self.nobody | (len(offsets) > 0))

    def play(self, choices: Ints, offsets: Floats, restart: Bools, outcome: Outcome) -> bool:
        """Act or restart, as far as the core can go without users' sellers."""
        if self.scenario.hidden_costs:
            draw_costs(self.scenario, self.world, restart)
        if self.world.path.shape[1]:
            draw_paths(self.scenario, self.world, restart)
        return self.core(self.reference, choices, offsets, restart, outcome, 0, len(restart))

    def stock(self, copies: Ints, answer: Answer, restarted: Bools, outcome: Outcome) -> None:
        """Give waiting copies their sellers' answers. A period without orders closes, and the next waits."""
        if self.outside and self.outside.take(copies, answer, restarted, outcome):
            self.core(self.reference, NO_CHOICES, NO_OFFSETS, self.nobody, outcome, 0, len(restarted))

    def finish(self, restarted: Bools, outcome: Outcome) -> None:
        """Complete the observations, and hold the audits that were put off."""
        if self.further:
            self.further(self.reference, outcome, 0, len(restarted))
        if self.audits:
            self.audits.judge(restarted, outcome)
