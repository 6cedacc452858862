"""A deferred audit's fine is what the core's would be."""

import numpy as np
import pytest

from alloc_env import load_scenario
from tests.alloc_env.playing import PAPER, make, with_sellers

pytestmark = pytest.mark.filterwarnings("ignore::alloc_env.DemandWarning")

MARKET = with_sellers(PAPER, 2).replace(audit={"interval": 40}, episode={"periods": 90})


def always(counts):
    return True


def late_orders(rng, periods):
    return np.where(np.arange(periods) < 45, 0, rng.poisson(30, periods))


@pytest.mark.parametrize("demand", [None, late_orders], ids=["steady", "audited before the first order"])
def test_fines_take_the_income_since_the_last_audit_and_reach_the_rewards(demand):
    scenario = load_scenario(MARKET, audit_rule=always, demand=demand)
    env = make("order", scenario)
    env.reset(seed=0)
    steps = [env.step(0)]
    while not any(steps[-1][2:4]):
        steps.append(env.step(len(steps) % 2))
    history = env.unwrapped.history()
    audits = [39, 79, 89]
    income = np.cumsum(history["payoff"] - scenario.platform.commission * history["demand"])
    assert np.flatnonzero(history["violation"]).tolist() == audits
    assert history["fine"][audits] == pytest.approx(np.diff(income[audits], prepend=0))
    assert history["fine"][39] > 0
    assert sum(step[4]["fine"] for step in steps) == pytest.approx(income[-1])
    assert sum(step[1] for step in steps) == pytest.approx(history["payoff"].sum() - income[-1])
