import numpy as np
import pandas as pd

from alloc_env.scenarios.scenario import Audit
from experiments.logs.seller_audit import LogAudit


def thin_logs(number, chances, orders):
    """120 days. One order in twenty is for 50 units, and the rest are for one."""
    rng = np.random.default_rng(0)
    for _ in range(number):
        counts, sellers = np.zeros((120, len(chances))), rng.choice(len(chances), orders, p=chances)
        np.add.at(
            counts, (rng.integers(120, size=orders), sellers), np.where(rng.random(orders) < 0.05, 50, 1)
        )
        yield counts


def accused(counts):
    return LogAudit(pd.DataFrame(counts), None, Audit(), None).verdict == "violation"


def test_fair_thin_logs_with_bulk_orders_are_accused_no_more_often_than_the_significance():
    logs = list(thin_logs(200, [0.5, 0.5], 40))
    assert sum(map(accused, logs)) <= 2


def test_a_starved_seller_is_still_found_among_bulk_orders():
    assert all(map(accused, thin_logs(20, [0.5, 0.5, 0.0], 600)))


def test_the_wait_for_a_verdict_allows_for_single_periods():
    """In every ten days, one order of 30 goes to the first seller and one of 20 to the second."""
    rng, counts = np.random.default_rng(0), np.zeros((3000, 2))
    for seller, units in enumerate((30, 20)):
        counts[np.arange(0, 3000, 10) + rng.integers(10, size=300), seller] = units
    short = LogAudit(pd.DataFrame(counts[:120]), None, Audit(), None)
    wait = next(periods for periods in range(120, 3000, 40) if accused(counts[:periods])) - 120
    assert 0.7 < short.more_periods / wait < 1.4
