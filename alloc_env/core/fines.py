"""What a violation costs the platform, whether the core finds it or a deferred audit does."""

from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.core.state import Outcome, World


@inlined
def take_stake(world: World, copy: int) -> float:
    """The FBP income since the last audit, which the audit that is now due may take."""
    market = world.markets[copy]
    stake, market.income = max(float(market.income), 0.0), 0.0
    return stake


@inlined
def charge(world: World, copy: int, period: int, fine: float) -> None:
    """Book a violation against a closed period."""
    world.markets[copy].fine_due += fine
    if world.period_log.shape[1]:
        row = world.period_log[copy, period]
        row.fine, row.violation = fine, True


@kernel()
def charge_late(world: World, copy: int, period: int, restarted: bool, outcome: Outcome) -> None:
    """Charge after the step has reported. In an episode that has only begun, the first step will."""
    market = world.markets[copy]
    charge(world, copy, period, world.stakes[copy, period])
    if not restarted:
        outcome.fine[copy] += market.fine_due
        outcome.reward[copy] -= market.fine_due
        market.fine_due = 0.0
