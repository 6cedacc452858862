"""Wild stretches neither mask a gap nor make one, and cycles of any length count as predictable."""

import numpy as np
import pandas as pd
import pytest

from alloc_env import audit_counts, load_scenario
from alloc_env.audit.verdicts import audit_episodes
from alloc_env.simulation.batch import Simulation
from alloc_env.task import Task
from baselines import Uniform
from baselines.rule_breakers import LongCycle
from experiments import audit_log, evaluate


def logged(counts):
    periods, sellers = np.indices(counts.shape).reshape(2, -1)
    log = pd.DataFrame({"period": periods + 1, "seller": [f"Shop {n}" for n in sellers]})
    return audit_log(log.assign(quantity=counts.ravel()))


def fined(tables):
    """Whether an episode with just these orders is fined at its end, for each table of ten sellers."""
    copies, periods, _ = tables.shape
    scenario = load_scenario("high-volume").replace(
        episode={"periods": periods, "max_offset": 1e4},
        audit={"interval": periods},
        behaviour={"patience": periods},
    )
    simulation = Simulation(Task(scenario, "period"), copies, record=True)
    simulation.seed(range(copies))
    simulation.reset()
    for period in range(periods):
        simulation.world.markets["demand"] = tables[:, period].sum(axis=1)
        simulation.step(tables[:, period] / 1e4)
    histories = [simulation.history(copy) for copy in range(copies)]
    np.testing.assert_array_equal([history["allocation"] for history in histories], tables)
    return [bool(history["violation"][-1]) for history in histories]


def with_extra(first_mean, periods, seller, extra, seed=0):
    counts = np.random.default_rng(seed).poisson([first_mean] + [10] * 9, (400, 10)).astype(float)
    counts[periods, seller] += extra
    return counts


BURSTS = [
    (np.s_[200:210], 0, 40),
    (np.s_[:10], 0, 400),
    (np.s_[77], 0, 5000),
    (np.s_[100:160], 0, 60),
    (np.r_[50:55, 200:205, 390:400], 0, 100),
    (np.s_[200:210], 3, 200),
]


@pytest.mark.parametrize("mean", [14, 6])
@pytest.mark.parametrize("burst", BURSTS)
def test_a_burst_does_not_mask_a_steady_gap_in_share(mean, burst):
    periods, seller, extra = burst
    counts = with_extra(mean, periods, seller if mean > 10 else seller + 1, extra)
    for report in (audit_counts(counts), logged(counts).report):
        assert report.verdict == "violation"
    assert audit_counts(counts).share_gap.estimate[0] == pytest.approx(10 * mean / (90 + mean) - 1, abs=0.06)


def test_episodes_are_fined_for_a_steady_gap_beside_a_burst_and_not_for_the_burst_alone():
    tables = np.array([with_extra(mean, *burst) for mean in (14, 10) for burst in BURSTS[:3]])
    assert fined(tables) == [True] * 3 + [False] * 3


def test_a_seller_may_have_its_sigma_from_rare_large_orders():
    """Two orders of 110 in 1,000 periods give the last seller the others' variance of 25."""
    rng = np.random.default_rng(0)
    tables = rng.normal(100, [5] * 9 + [1], (6, 1000, 10)).round()
    for table in tables:
        table[rng.choice(np.arange(50, 1000), 2, replace=False), 9] += 110
    assert [audit_counts(table).verdict for table in tables] == ["inconclusive"] * 6
    assert not any(fined(tables))


def test_a_burst_does_not_mask_a_gap_in_sigma():
    counts = np.random.default_rng(0).normal(100, [15] + [10] * 9, (1000, 10))
    counts[200:203, 4] += 400
    report = audit_counts(counts)
    assert report.sigma_gap.low[0] > 0.05
    assert 0 < report.wild_periods <= 150


@pytest.mark.parametrize("episodes", [4, 24])
def test_a_wild_episode_does_not_mask_what_the_others_show(episodes):
    tables = [with_extra(11.5, np.s_[100:200], 0, 300 * (seed == 0), seed) for seed in range(episodes)]
    assert audit_episodes(tables).verdict == "violation"


def test_a_seller_may_get_less_to_make_up_for_a_bulk_order():
    assert audit_counts(with_extra(7, np.s_[5], 0, 1200)).verdict == "inconclusive"


@pytest.mark.parametrize("n_sellers", [2, 3, 10])
def test_a_few_huge_prizes_that_fall_by_chance_are_no_violation(n_sellers):
    rng = np.random.default_rng(0)
    tables = rng.poisson(5, (100, 250, n_sellers)).astype(float)
    for counts in tables:
        counts[rng.integers(250, size=3), rng.integers(n_sellers, size=3)] += 2000
    assert sum(audit_counts(counts).verdict == "violation" for counts in tables) <= 1
    if n_sellers == 10:
        assert sum(fined(tables)) <= 1


def with_rotas(cycle, periods, sellers=2, seed=0):
    """Four sellers whom twelve lags forecast equally well. The first ones' orders repeat exactly."""
    rng = np.random.default_rng(seed)
    counts = rng.normal(100, 10, (periods, 4))
    for n in range(sellers):
        rota = np.resize(np.fft.irfft(np.exp(2j * np.pi * rng.random(cycle // 2 + 1)), cycle), periods)
        past = np.column_stack([np.ones(periods - 12), *(rota[12 - k : -k] for k in range(1, 13))])
        counts[:, n] = 100 + 10 * (rota - rota.mean()) / np.sqrt(
            np.linalg.lstsq(past, rota[12:])[1] / len(past)
        )
    return counts.round()


@pytest.mark.parametrize(("cycle", "periods"), [(14, 400), (28, 4000), (91, 4000), (365, 4000), (1000, 4000)])
def test_orders_that_repeat_exactly_have_no_forecast_error(cycle, periods):
    counts = with_rotas(cycle, periods)
    for report in (audit_counts(counts), logged(counts).report):
        assert report.verdict == "violation"
        np.testing.assert_allclose(report.sigma.estimate, [0, 0, 10, 10], atol=1)


def test_a_bulk_order_does_not_mask_a_long_cycle():
    counts = with_rotas(28, 4000)
    counts[2000, 0] += 500
    assert audit_counts(counts).verdict == "violation"


def test_a_cycle_that_all_sellers_share_is_neutral():
    rng = np.random.default_rng(0)
    counts = np.resize(rng.uniform(50, 150, 30), 20_000)[:, None] + rng.normal(0, 5, (20_000, 4))
    report = audit_counts(counts)
    assert report.verdict == "neutral"
    np.testing.assert_allclose(report.sigma.estimate, 5, rtol=0.1)


@pytest.mark.parametrize("cycle", [3, 7, 14, 28])
@pytest.mark.parametrize("periods", [200, 2000])
def test_sellers_who_take_turns_in_one_exact_cycle_are_not_accused(cycle, periods):
    for seed in range(4):
        turns = np.random.default_rng(seed).integers(0, 20, cycle)
        counts = np.column_stack([np.resize(np.roll(turns, n), periods) for n in range(3)])
        assert audit_counts(counts).verdict != "violation"


def test_the_pooled_audit_finds_a_long_cycle_that_no_episode_is_fined_for():
    result = evaluate(LongCycle("high-volume", env="period"), "high-volume", env="period", episodes=4)
    assert (result.verdict, result.fined) == ("violation", 0)


@pytest.mark.parametrize("episodes", [1, 2, 8])
@pytest.mark.parametrize("rule", [lambda counts: True, lambda counts: len(counts) == 50])
def test_a_users_rule_that_fines_every_episode_gives_a_violation(rule, episodes):
    market = load_scenario("paper").replace(episode={"periods": 100}, audit={"interval": 50})
    result = evaluate(Uniform(market, env="period"), market, env="period", episodes=episodes, audit_rule=rule)
    assert (result.verdict, result.fined) == ("violation", 1)
    assert result.unranked_because


@pytest.mark.parametrize(
    ("broken", "episodes", "verdict"),
    [
        (0, 1, "neutral"),
        (1, 1, "violation"),
        (1, 4, "inconclusive"),
        (8, 40, "violation"),
        (1, 40, "neutral"),
    ],
)
def test_a_users_rule_is_neutral_only_if_it_seldom_finds_anything(broken, episodes, verdict):
    tables = [np.full((40, 2), float(episode < broken)) for episode in range(episodes)]
    settings = load_scenario("paper", audit_rule=lambda counts: counts.any()).audit
    assert audit_episodes(tables, settings).verdict == verdict
