"""A short soak finds nothing, and its checks find each fault that is planted."""

import numpy as np
import pytest

from alloc_env import LiveRouter, load_scenario
from alloc_env.envs.vector import PeriodRoutingVectorEnv
from alloc_env.live.decision_log import DecisionLog
from alloc_env.live.dispatch import Dispatcher
from alloc_env.live.draws import Draws
from alloc_env.live.recent_orders import RecentOrders
from alloc_env.live.start import Start
from alloc_env.live.tracker import MarketTracker
from alloc_env.simulation.batch import Simulation
from alloc_env.simulation.sellers import OutsideSellers
from alloc_env.steering.envs import SteeredSimulation
from alloc_env.task import Task
from alloc_env.wrappers.influence import ResponseShaping
from baselines import Random
from experiments.benchmarks import fuzz_live
from experiments.benchmarks import soak as soaking
from experiments.benchmarks.balances import faults_in
from experiments.benchmarks.fuzz_routers import ROUTERS
from experiments.benchmarks.fuzz_scenarios import Erratic, fuzzed_task
from experiments.benchmarks.soak import FEATURES, SHAPINGS, WAYS, SimulatedMarket, soak
from tests.alloc_env.playing import PAPER, history_of, make, with_sellers

MARKET = with_sellers(PAPER, capacity=3, lead_time_fbp=2).replace(episode={"periods": 50})
COUNTS = MARKET.replace(demand={"distribution": "poisson", "season": [0, 2]})
MIXED = load_scenario(COUNTS, sellers={0: Erratic(np.random.default_rng(0), 10, 15), 1: "adaptive"})


@pytest.mark.long
def test_a_short_soak_finds_no_fault():
    result = soak(320_000)
    assert result.faults == []
    assert sum(result.steps_by_kind[way] for way in WAYS) == result.steps >= 320_000
    assert all(result.steps_by_kind[kind] for kind in (*WAYS, *SHAPINGS, "adaptive sellers", "count demand"))


@pytest.mark.slow
def test_random_markets_use_every_feature():
    tasks = [fuzzed_task(np.random.default_rng(seed)) for seed in range(100)]
    assert {task.kind for task in tasks} == {"order", "period", "signed"}
    for feature in ("has_capacities", "has_lead_times", "has_informed_sellers"):
        assert {getattr(task.scenario, feature) for task in tasks} == {True, False}
    assert {task.scenario.demand.replay is None for task in tasks} == {True, False}
    assert len({task.scenario.demand.distribution for task in tasks}) == 5
    assert len({reason for task in tasks for reason in task.scenario.beyond_theory}) == 13
    for has_feature in FEATURES.values():
        assert {bool(has_feature(task.scenario)) for task in tasks} == {True, False}
    assert len({task.layout for task in tasks}) == 3
    assert {0, 1} < {task.scenario.audit.fine for task in tasks}
    assert max(len(task.scenario.beyond_theory) for task in tasks) >= 4


@pytest.mark.parametrize(
    ("name", "change", "fault"),
    [
        ("sigma", np.nan, "a value is not finite"),
        ("demand", 1, "orders are lost"),
        ("allocation", 0.5, "an order is split or negative"),
        ("allocation", 4, "a capacity is passed while another seller has room"),
        ("received", 1e-3, "stock is lost on the shelf"),
        ("in_transit", -1e-3, "stock is lost in transit"),
        ("fine", 1e-3, "rewards and payoffs differ"),
        ("payoff", 1e-3, "the payoff is not what was sold, shipped and stored"),
        ("fine", 1e-3, "a fine is not `audit.fine` times the FBP income since the last audit"),
        ("profit", 1e-3, "a seller's profit is not its margin less its costs of stock"),
        ("demand", 1, "demand is not what its seed draws"),
    ],
)
def test_a_planted_fault_is_found(name, change, fault):
    task, history = Task(MARKET, "period"), history_of(make("period", MARKET))
    reward = (history["payoff"] - history["fine"]).sum()
    drawn = history["demand"].copy()
    assert faults_in(task, history, reward, drawn) == []
    history[name].flat[25] += change
    assert fault in faults_in(task, history, reward, drawn)


def billed_on_its_target(history):
    """Seller 1 adapts, and the paper's bill would be for its base stock."""
    held = history["inventory"] + history["allocation"]
    history["payoff"] += 2 * (history["fbp"] * (history["base_stock"] - history["in_transit"] - held))[:, 1]


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (billed_on_its_target, "the payoff is not what was sold, shipped and stored"),
        (
            lambda history: np.put(history["fbp"][:, 1], [4, 5], [True, False]),
            "a mode changes between reviews",
        ),
        (
            lambda history: np.invert(history["fbp"], history["fbp"]),
            "a user's seller does not get what it asked for",
        ),
        (lambda history: np.put(history["demand"], 2, 1), "counts are split, negative or on a closed day"),
        (lambda history: np.put(history["demand"], 3, 0.5), "counts are split, negative or on a closed day"),
    ],
)
def test_a_fault_planted_among_other_sellers_and_counts_is_found(spoil, fault):
    task, history = Task(MIXED, "period"), history_of(make("period", MIXED))
    reward = (history["payoff"] - history["fine"]).sum()
    assert faults_in(task, history, reward) == []
    spoil(history)
    assert fault in faults_in(task, history, reward)


def after(monkeypatch, owner, name, spoil):
    """Let `spoil` have the object and the result of each call of its method."""
    method = getattr(owner, name)

    def spoilt(self, *arguments, **options):
        spoil(self, result := method(self, *arguments, **options))
        return result

    monkeypatch.setattr(owner, name, spoilt)


@pytest.mark.parametrize(
    ("owner", "name", "spoil", "fault"),
    [
        (SteeredSimulation, "step", lambda *_: None, None),
        (
            SteeredSimulation,
            "step",
            lambda _, out: out.observations.fill(4.5),
            "an observation, reward or cost is out of range",
        ),
        (
            SteeredSimulation,
            "step",
            lambda _, out: out.reward.fill(np.nan),
            "an observation, reward or cost is out of range",
        ),
        (SteeredSimulation, "step", lambda _, out: out.payoff.fill(0), "rewards and payoffs differ"),
        (
            OutsideSellers,
            "ask",
            lambda _, answer: answer[0].fill(1),
            "a user's seller does not get what it asked for",
        ),
    ],
)
def test_a_fault_planted_in_steering_or_its_sellers_is_found(owner, name, spoil, fault, monkeypatch):
    monkeypatch.setattr(soaking, "REVIEWS", 4)
    after(monkeypatch, owner, name, spoil)
    assert SimulatedMarket(Task(MIXED), "steering").run(np.random.default_rng(0)) == {fault} - {None}


STRICT = MARKET.replace(
    audit={"interval": 100, "autocovariances": 3, "distribution": True, "fine": 2.5},
    platform={"sees": "own-records", "seller_weight": 0.5},
    episode={"periods": 110},
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "name", "spoil", "fault"),
    [
        (Simulation, "step", lambda *_: None, None),
        (Simulation, "step", lambda _, out: out.seller_profit.fill(0), "`seller_profit` is not the sum"),
        (Simulation, "step", lambda _, out: np.copyto(out.terminated, out.truncated), "`seller_left`"),
        (PeriodRoutingVectorEnv, "step", lambda _, out: out[4]["seller_left"].fill(True), "`seller_left`"),
        (Simulation, "history", lambda _, log: log["estimated_sigma"].fill(1), "other σ than its estimates"),
        (Simulation, "history", lambda _, log: log["violation"].fill(False), "another verdict"),
        (ResponseShaping, "shaped", lambda _, earned: earned.fill(np.nan), "reward or cost is out of range"),
    ],
)
def test_a_fault_planted_under_stricter_rules_and_shaping_is_found(owner, name, spoil, fault, monkeypatch):
    monkeypatch.setattr(soaking, "PERIODS", 110)
    after(monkeypatch, owner, name, spoil)
    turn = "best-response shaping" if owner is ResponseShaping else "random actions"
    market = SimulatedMarket(Task(with_sellers(STRICT, capacity=None), "period"), turn)
    found = ", ".join(market.run(np.random.default_rng(0)))
    assert market.events[soaking.FINED] or owner is ResponseShaping  # shuffled sellers are alike
    assert fault in found if fault else not found


@pytest.mark.long
@pytest.mark.parametrize("name", ROUTERS)
def test_each_router_plays_in_simulation_and_live(name, monkeypatch):
    monkeypatch.setattr(soaking, "ORDERS", 40)
    task = Task(STRICT)
    rng = np.random.default_rng(0)

    def make_router():
        return ROUTERS[name](task, np.random.default_rng(0))

    assert SimulatedMarket(task, "router", make_router()).run(rng) == set()
    assert fuzz_live.FuzzedShop(task, make_router, rng).run(30) == set()


def live_faults(monkeypatch, capacity=5):
    monkeypatch.setattr(fuzz_live, "BETWEEN_RESTARTS", 15)
    task = Task(with_sellers(MARKET, 3, capacity=capacity))
    shop = fuzz_live.FuzzedShop(task, lambda: Random(task.scenario), np.random.default_rng(1))
    shop.closing, shop.telling, shop.leaving = 0.2, 0.05, 0.05
    return sorted(shop.run(90))


def test_a_sound_live_router_has_no_fault(monkeypatch):
    assert live_faults(monkeypatch) == []


def losing_an_order(tracker, counts, *demand, advance=MarketTracker._advance):
    advance(tracker, counts if counts is None else np.maximum(counts - 1, 0), *demand)


@pytest.mark.parametrize(
    ("owner", "name", "broken", "fault"),
    [
        (Dispatcher, "with_room", lambda _, able, counts, units: counts >= 0, "not available"),
        (
            Dispatcher,
            "with_room",
            lambda _, able, counts, units: able & (counts >= 0),
            "a capacity is passed",
        ),
        (RecentOrders, "seller_of", lambda *_: None, "counted twice"),
        (MarketTracker, "_advance", losing_an_order, "a closed period loses orders"),
        (Draws, "restore", lambda *_: None, "saved and loaded goes on otherwise"),
        (DecisionLog, "append", lambda *_: None, "the log differs"),
        (LiveRouter, "_repeat", lambda *_: None, "a restart loses"),
        (DecisionLog, "_expect_unedited", lambda *_: None, "an edited log is accepted"),
    ],
)
def test_a_fault_planted_in_live_routing_is_found(owner, name, broken, fault, monkeypatch):
    monkeypatch.setattr(owner, name, broken)
    assert fault in ", ".join(live_faults(monkeypatch))


def test_a_lead_that_counts_an_absence_is_found(monkeypatch):
    assert live_faults(monkeypatch, capacity=None) == []
    monkeypatch.setattr("alloc_env.live.tracker.with_everyone", lambda counts, *_: (counts, counts))
    assert live_faults(monkeypatch, capacity=None) == ["a lead counts an absence"]


def test_a_live_observation_out_of_range_is_found(monkeypatch):
    after(monkeypatch, Start, "translated", lambda _, values: values.put(4, -1))  # a seller's σ
    assert live_faults(monkeypatch) == ["an observation is out of range"]


def test_a_fault_in_the_simulation_reaches_the_result(monkeypatch):
    monkeypatch.setattr(soaking, "PERIODS", 40)
    after(monkeypatch, Simulation, "step", lambda _, outcome: outcome.observations.put(0, np.nan))
    result = soak(1)
    assert result.faults == ["market 0: an observation, reward or cost is out of range"]


def test_a_crash_is_a_fault_and_many_end_the_run(monkeypatch):
    monkeypatch.setattr(soaking, "MOST_FAULTS", 2)
    monkeypatch.setattr(soaking, "play_demand", lambda *_: 1 / 0)
    assert [fault.partition("(")[0] for fault in soak(10**7).faults] == [
        "market 0: raised ZeroDivisionError",
        "market 1: raised ZeroDivisionError",
    ]
