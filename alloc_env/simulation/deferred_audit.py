"""Audits with a season, a horizon or a least share. They run after the step, so other markets pay nothing."""

import numpy as np

from alloc_env.audit.verdicts import audit_counts
from alloc_env.core.fines import charge_late
from alloc_env.core.references import refer
from alloc_env.core.state import Outcome, World
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Bools


def judge(scenario: Scenario, world: World, restarted: Bools, outcome: Outcome) -> None:
    """Hold each audit that fell due in the step, and charge its fine as the core would have."""
    markets = world.markets
    for copy in np.flatnonzero(markets["judged"] != markets["last_audit"]).tolist():
        start, stop = markets["judged"][copy], markets["last_audit"][copy]
        markets["judged"][copy] = stop
        for period in start + np.flatnonzero(world.stakes[copy, start:stop] >= 0):
            report = audit_counts(
                world.ledger[copy, : period + 1], scenario.audit, cycle=scenario.demand.cycle
            )
            if report.verdict == "violation":
                charge_late(refer(world), copy, period, restarted[copy], outcome)
