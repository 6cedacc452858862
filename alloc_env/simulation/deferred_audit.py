"""The stricter audits, and a user's rule. The core never calls Python, so they run after its step."""

import numpy as np

from alloc_env.audit.verdicts import is_fined
from alloc_env.core.answers import charge_late
from alloc_env.core.compiling.jit import bind
from alloc_env.core.state import Outcome, World
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Bools


class DeferredAudits:
    def __init__(self, scenario: Scenario, world: World, reference: World, example: Outcome) -> None:
        self.scenario = scenario
        self.world = world
        self.reference = reference
        self._charge = bind(charge_late, reference, 0, 0, False, example)

    def judge(self, restarted: Bools, outcome: Outcome) -> None:
        """Hold each audit that fell due in the step, and charge its fine as the core would have."""
        markets = self.world.markets
        for copy in np.flatnonzero(markets["judged"] != markets["last_audit"]).tolist():
            start = markets["judged"][copy]
            stop = markets["judged"][copy] = markets["last_audit"][copy]
            for period in start + np.flatnonzero(self.world.stakes[copy, start:stop] >= 0):
                if is_fined(self.scenario, self.world.ledger[copy, : period + 1]):
                    self._charge(self.reference, copy, period, restarted[copy], outcome)
