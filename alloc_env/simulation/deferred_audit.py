"""Audits with a season, a horizon, a least share or a user's rule. They run after the core's step."""

import numpy as np

from alloc_env.audit.own_rule import finds_violation
from alloc_env.audit.running_sums import running_batches
from alloc_env.audit.verdicts import Verdict, audit_batches
from alloc_env.core.compiling.jit import bind
from alloc_env.core.fines import charge_late
from alloc_env.core.state import Outcome, World
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Bools


class DeferredAudits:
    def __init__(self, scenario: Scenario, world: World, reference: World, example: Outcome) -> None:
        self.scenario, self.world, self.reference = scenario, world, reference
        self._charge = bind(charge_late, reference, 0, 0, False, example)

    def judge(self, restarted: Bools, outcome: Outcome) -> None:
        """Hold each audit that fell due in the step, and charge its fine as the core would have."""
        scenario, world, markets = self.scenario, self.world, self.world.markets
        for copy in np.flatnonzero(markets["judged"] != markets["last_audit"]).tolist():
            start, stop = markets["judged"][copy], markets["last_audit"][copy]
            markets["judged"][copy] = stop
            for period in start + np.flatnonzero(world.stakes[copy, start:stop] >= 0):
                verdict, start = _verdict(scenario, world, copy, int(start), int(period) + 1), period + 1
                if verdict == "violation":
                    self._charge(self.reference, copy, period, restarted[copy], outcome)


def _verdict(scenario: Scenario, world: World, copy: int, seen: int, periods: int) -> Verdict:
    """The core leaves its checkpoints unused in these markets, so they hold the sums of `seen` periods."""
    audit, marks = scenario.audit, world.checkpoints[copy].reshape(scenario.n_sellers, -1)
    if audit.rule:
        return "violation" if finds_violation(audit.rule, world.ledger[copy, :periods]) else "neutral"
    cycle, horizons = scenario.demand.cycle, max(audit.horizons, 1)
    batches = running_batches(world.ledger[copy], periods, marks, seen, cycle, horizons)
    return audit_batches([batches], periods, audit).verdict
