"""Users' sellers and audit rules in the environments."""

import pickle
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest

from alloc_env import InputError, Observation, load_scenario, save_scenario
from tests.alloc_env.playing import (
    BRIEF,
    KINDS,
    PAPER,
    history_of,
    make,
    make_vec,
    play,
    random_actions,
    run,
    same,
    with_sellers,
)

SPARSE = BRIEF.replace(episode={"periods": 60}, behaviour={"review_interval": 5, "memory": 10})
MARKETS = {
    "empty periods": SPARSE,
    "lead times": with_sellers(SPARSE, lead_time_fbm=[0, 1, 2], lead_time_fbp=[2, 1, 0], fulfillment=10.6),
    "further rules": SPARSE.replace(
        hidden_costs={}, demand={"season": [0.5, 1.5]}, behaviour={"lost_sales": True}, audit={"interval": 45}
    ),
}


class Advised:
    def act(self, view):
        return view.base_stock, view.fbp


class Faulty(Advised):
    """It fails whenever `fault` is set and a period of the list opens."""

    def __init__(self, fault, periods=range(100)):
        self.fault, self.periods = fault, periods

    def act(self, view):
        view.notes[..., 0] += 1
        if self.fault and np.isin(view.period, self.periods).any():
            return self.fault(view)
        return view.base_stock + view.notes[..., 0] % 2, view.fbp


@pytest.mark.slow
@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_advice_gives_exactly_the_episodes_of_adaptive_sellers(kind, market):
    own, adaptive = (
        make_vec(kind, MARKETS[market], 5, sellers=each, record=True) for each in (Advised(), "adaptive")
    )
    assert same(run(own, 250), run(adaptive, 250))
    assert same(own.call("history"), adaptive.call("history"))
    own, adaptive = (
        make(kind, MARKETS[market], sellers=each)
        for each in ({1: Advised(), 2: "adaptive"}, [None, "adaptive", "adaptive"])
    )
    assert same(play(own), play(adaptive))


class MinMax:
    """Up to 9 when its position is at most 3. In FBP from period 10 to 30."""

    def act(self, view):
        position = view.inventory + view.in_transit
        return np.where(position <= 3, 9, 0), (view.period >= 7) & (view.period < 28)


@pytest.mark.parametrize("kind", ["order", "period"])
def test_an_s_s_seller_matches_a_ledger_kept_by_hand(kind):
    market = with_sellers(SPARSE, lead_time_fbp=2).replace(audit={"enabled": False})
    history = history_of(make(kind, market, sellers=MinMax()))
    income = 15.0 * history["demand"]
    for n, seller in enumerate(market.sellers):
        stock, due = 0.0, np.zeros(63)
        for t, units in enumerate(history["allocation"][:, n]):
            fbp, position = 10 <= t < 30, stock + due[t:].sum()
            due[t + 2 * fbp] += 9 - position if position <= 3 else 0
            stock += due[t]
            income[t] += fbp * 2 * (units + max(stock, 0))
            stock -= units
            holding, fulfillment = (2.5, 10) if fbp else (seller.holding, seller.fulfillment)
            profit = (85 - fulfillment) * units - max(holding * stock, -seller.backorder * stock)
            assert (history["fbp"][t, n], history["inventory"][t, n]) == (fbp, stock)
            assert history["profit"][t, n] == pytest.approx(profit)
    np.testing.assert_allclose(history["payoff"], income)


def test_the_view_is_the_sellers_own_history_and_costs():
    seen = []

    class Watching(Advised):
        def act(self, view):
            seen.append((view.period[0, 0], view.orders(3)[0], view.last_profit[0], view.costs_in(False)))
            return view.base_stock, False

    env = make("order", SPARSE, sellers={2: Watching()})
    steps, history = play(env), env.unwrapped.history()
    assert [period for period, *_ in seen] == list(range(60))
    orders = np.r_[1.0, 1.0, 1.0, history["allocation"][:, 2]]
    for t, recent, profit, costs in seen:
        assert recent.tolist() == [orders[t : t + 3][::-1].tolist()]
        assert profit == (history["profit"][t - 1, 2] if t else 0)
        assert (costs.holding, costs.shortage) == (0.9, 13.0)
    assert not any(Observation(step[0]).fbp[2] for step in steps)


FAULTS = {
    "gave base_stock nan": lambda view: (view.base_stock * np.nan, view.fbp),
    "gave fbp 0.5": lambda view: (view.base_stock, 0.5),
    "copies × sellers, and gave float64 of shape": lambda view: (view.base_stock[0], view.fbp),
    "should return": lambda view: view.base_stock,
    "raised ZeroDivisionError": lambda view: 1 / 0,
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_names_the_policy(message):
    with pytest.raises(InputError, match=f"test_own_sellers:Faulty .*{message}"):
        make("order", SPARSE, sellers=Faulty(FAULTS[message])).reset()


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("kind", ["order", "period"])
def test_a_step_that_fails_changes_nothing(kind, market):
    policy = Faulty(None, [0, 7, 20, 45, 46, 59])
    clean, tried = (
        make_vec(kind, MARKETS[market], 3, sellers=each, record=True) for each in (Faulty(None), policy)
    )
    assert same(clean.reset(seed=1), tried.reset(seed=1))
    actions, failures = random_actions(clean.action_space), 0
    for _ in range(240 if kind == "order" else 70):
        policy.fault, before, action = FAULTS["gave base_stock nan"], tried.call("history"), actions()
        try:
            result = tried.step(action)
        except InputError:
            assert same(before, tried.call("history"))
            policy.fault, failures = None, failures + 1
            result = tried.step(action)
        assert same(clean.step(action), result)
    assert failures >= 6


def test_an_environment_with_a_policy_can_be_pickled():
    env = make("period", SPARSE, sellers=MinMax())
    env.reset(seed=0)
    twin, action = pickle.loads(pickle.dumps(env)), np.float32([0.1, 0, -0.1])
    assert same([env.step(action) for _ in range(20)], [twin.step(action) for _ in range(20)])


def test_a_file_records_the_code_and_never_imports_it(tmp_path):
    save_scenario(load_scenario(SPARSE, sellers=MinMax(), audit_rule=np.any), tmp_path / "mine.toml")
    stored = load_scenario(tmp_path / "mine.toml")
    assert stored.user_code["sellers"][0].name.endswith("test_own_sellers:MinMax")
    with pytest.raises(InputError, match=r"MinMax.*pass it again as sellers"):
        make("order", stored)
    assert len(history_of(make("order", stored, sellers=MinMax(), audit_rule=np.any))["demand"]) == 60


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"sellers": "adaptve"}, "'adaptive', or an object"),
        ({"sellers": MinMax}, r"pass an instance, MinMax\(\)"),
        ({"sellers": {10: "adaptive"}}, "index from 0 to 9"),
        ({"sellers": ["adaptive"]}, "1 entries"),
        ({"audit_rule": 3}, "should be a function"),
    ],
)
def test_what_is_no_part_is_refused(parts, message):
    with pytest.raises(InputError, match=message):
        load_scenario("paper", **parts)


@pytest.mark.parametrize("kind", KINDS)
def test_a_rule_fines_in_the_built_in_rules_place(kind):
    market, tables = PAPER.replace(episode={"periods": 130}, audit={"interval": 50}), []

    def second_only(counts):
        tables.append(counts.copy())
        counts[:] = 0
        return len(counts) == 100

    history = history_of(make(kind, market, audit_rule=second_only))
    assert [len(table) for table in tables] == [50, 100, 130]
    np.testing.assert_array_equal(tables[-1], history["allocation"])
    assert np.flatnonzero(history["violation"]).tolist() == [99]
    assert history["fine"][99] == pytest.approx((history["payoff"] - 15 * history["demand"])[50:100].sum())


@pytest.mark.parametrize("verdict", [np.nan, None, np.ones(3, bool)], ids=str)
def test_a_rule_that_gives_no_verdict_is_named_and_changes_nothing(verdict):
    env = make("period", SPARSE.replace(episode={"periods": 40}), audit_rule=lambda counts: verdict)
    with pytest.raises(InputError, match=r"audit rule .*<lambda> should return True or False"):
        play(env)
    assert len(env.unwrapped.history()["demand"]) == 39


class Extra:
    def __init__(self, units):
        self.units = units
        self.names = {"some", "words", "in", "any", "order"}
        self.rng = np.random.default_rng()
        self.lock = threading.Lock()
        self.itself = self

    def act(self, view):
        return view.base_stock + self.units, view.fbp


def test_code_with_other_values_makes_another_scenario():
    def rule(limit):
        return lambda allocations: allocations.max() > limit

    for role, code_with in (
        ("sellers", Extra),
        ("sellers", lambda units: Extra(np.full(3, units))),
        ("audit_rule", rule),
        ("audit_rule", lambda limit: partial(max, limit)),
    ):
        one, again, five = (load_scenario(PAPER, **{role: code_with(value)}) for value in (1, 1, 5))
        stored = type(one).from_dict(one.model_dump(mode="json"))
        assert stored == again != five != stored


@pytest.mark.long
def test_the_values_of_code_have_one_digest_in_every_process():
    script = (
        f"from {__name__} import *; print(load_scenario(PAPER, sellers=Extra(1)).sellers[0].policy.state)"
    )
    other = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert other.strip() == load_scenario(PAPER, sellers=Extra(1)).sellers[0].policy.state
