import csv
import random
import uuid
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from alloc_env import InputError, LiveRouter, Observation
from alloc_env.wrappers import as_router
from baselines import Lottery, Random, Uniform
from experiments import audit_log
from tests.alloc_env.live.shops import SHOP, Restless, Scripted, apply, events, run
from tests.alloc_env.playing import PAPER, with_sellers


def north():
    return Scripted(lambda view: np.array([0]))


def test_an_order_goes_whole_to_one_seller():
    live = LiveRouter(Uniform(SHOP), SHOP)
    first = live.route("a", quantity=5)
    others = {live.route(order, np.float64(2)) for order in "bcd"}
    assert live.counts == {first: 5} | dict.fromkeys(others, 2)
    assert Observation(live.observation).routed == 11


@pytest.mark.parametrize("router", [north(), Lottery(SHOP), Lottery(SHOP, env="period"), Random(SHOP)])
@pytest.mark.parametrize(
    "available",
    [
        {"South", "West"},
        np.array([0, 1, 0, 1], np.int8),
        {"North": False, "East": False},
        pd.Series([True, False, True, False], ["West", "East", "South", "North"]),
        pd.Series([False, True, False, True]),
    ],
)
def test_only_available_sellers_get_orders(router, available):
    live, got = LiveRouter(router, SHOP), set()
    for order in range(24):
        got.add(live.route(order, available=available))
        if order % 3 == 2:
            live.close_period()
    assert got == {"South", "West"}


def test_a_masked_router_takes_its_own_second_choice():
    class Ranked(Random):
        def preferences(self, view):
            return np.array([[4, 1, 3, 2]])

    live = LiveRouter(Ranked(SHOP), SHOP)
    assert [live.route(order, available=["South", "East", "West"]) for order in range(3)] == ["East"] * 3


def test_an_order_needs_room_for_all_its_units_unless_nobody_has_it():
    live = LiveRouter(north(), with_sellers(SHOP, capacity=[3, 1, 1, 4]))
    assert [live.route(*order) for order in (("a", 2), ("b", 2), ("c", 9))] == ["North", "West", "North"]
    live.close_period()
    assert Observation(live.observation).last_allocation.tolist() == [11, 0, 0, 2]


def test_a_repeated_id_gets_its_seller_and_counts_once_while_it_is_remembered():
    live, key = LiveRouter(Random(SHOP), SHOP, remember=20), uuid.UUID(int=5)
    first = [live.route(order) for order in [key, *range(19)]]
    live.close_period()
    assert [live.route(str(order), 3, available=[]) for order in [key, *range(19)]] == first
    assert not any(live.counts.values())
    live.route("the 21st")
    live.route(0)
    assert sum(live.counts.values()) == 1
    live.route(key)
    assert sum(live.counts.values()) == 2


BAD_CALLS = [
    *((("route", order), "order_id") for order in (None, np.nan, 1.5, True, "", " ", "a\nb", "x" * 1001)),
    *(
        (("route", "x", units), "quantity")
        for units in (np.nan, np.inf, 0, -1, 1.5, "2", None, True, 10**400)
    ),
    (("route", "x", 1, []), "no seller is available"),
    (("route", "x", 1, "Nord"), "no seller 'Nord'"),
    (("route", "x", 1, [0, 2]), "each of the 4 sellers"),
    (("route", "x", 1, [1, 1, np.nan, 1]), "each of the 4 sellers"),
    (("route", "x", 1, 3), "each of the 4 sellers"),
    (("close_period", {"North": np.nan}), r"fbp\['North'\]"),
    (("close_period", {0: 1, 1: 1, 2: 1, 3: 1}), "fbp should be"),
    (("close_period", [True] * 5), "fbp should be"),
]


def test_bad_input_is_refused_and_changes_nothing(tmp_path):
    live = LiveRouter(Restless(), SHOP, log=tmp_path / "log.csv", remember=50)
    run(live, events(3))
    live.save(tmp_path / "before")
    for (method, *arguments), cause in BAD_CALLS:
        with pytest.raises(InputError, match=cause):
            getattr(live, method)(*arguments)
    live.save(tmp_path / "after")
    assert (tmp_path / "after").read_bytes() == (tmp_path / "before").read_bytes()


@pytest.mark.parametrize(
    "bad", [np.array([np.nan]), np.array([4]), np.array([-1]), np.zeros((1, 4)), "North"]
)
def test_a_routers_bad_action_is_refused_and_takes_no_draw(bad):
    def answer(view):
        chosen = np.random.randint(4, size=1)  # noqa: NPY002
        return failing.pop() if failing else chosen

    failing = []
    expected = run(LiveRouter(Scripted(answer), SHOP), stream := list(events(5)))
    live = LiveRouter(Scripted(answer), SHOP)
    results = run(live, stream[:1])
    failing.append(bad)
    with pytest.raises(InputError, match="a whole number from 0 to 3"):
        live.route("bad")
    assert results + run(live, stream[1:]) == expected


def test_offsets_that_are_not_finite_are_refused():
    with pytest.raises(InputError, match="4 finite offsets"):
        LiveRouter(Scripted(lambda view: view.lead * np.nan), SHOP).route(1)


@pytest.mark.parametrize(
    ("router", "scenario", "options", "cause"),
    [
        (Uniform, SHOP, {}, "`predict` method"),
        (Uniform(PAPER), SHOP, {}, "for 10 sellers"),
        (Uniform(SHOP, env="period", allocation="signed"), SHOP, {}, "never negative"),
        (north(), with_sellers(SHOP, name=["A", "a ", "B", "C"]), {}, "name of its own"),
        (north(), SHOP, {"day": 1}, "day should be at most 0"),
        (north(), SHOP, {"level": 5}, "demand.mean"),
        (north(), SHOP.replace(demand={"trend": 0.1}), {"level": np.nan}, "level should be"),
        (north(), SHOP, {"seed": -1}, "seed"),
        (north(), SHOP, {"remember": 0}, "remember"),
    ],
)
def test_what_cannot_run_is_refused_at_once(router, scenario, options, cause):
    with pytest.raises(InputError, match=cause):
        LiveRouter(router, scenario, **options)


def test_the_callers_generators_are_left_alone():
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    run(LiveRouter(Restless(), SHOP), events(3))
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before  # noqa: NPY002


def test_threads_that_send_the_same_orders_get_the_same_answers(tmp_path):
    live = LiveRouter(Random(SHOP), SHOP, log=tmp_path / "log.csv")
    with ThreadPoolExecutor(4) as pool:
        answers = set(pool.map(lambda _: tuple(map(live.route, range(100))), range(4)))
    assert (len(answers), sum(live.counts.values())) == (1, 100)


def test_audit_reads_the_log_and_sees_a_seller_without_orders(tmp_path):
    names = ["=1+1", "Müller, Söhne", "-5", "Starved"]
    scenario, path = with_sellers(SHOP, name=names), tmp_path / "log.csv"
    live, counts = LiveRouter(Uniform(scenario), scenario, log=path), []
    for event in [*events(59, plain=True), ("@last", 1), {}]:
        if isinstance(event, dict):
            counts.append(live.counts)
        apply(live, event if isinstance(event, dict) else (*event[:2], names[:3]))
    audit = audit_log(path)
    np.testing.assert_array_equal(audit.counts[names], pd.DataFrame(counts))
    assert audit.verdict == "violation"
    cells = [cell for row in csv.reader(path.read_text("utf-8-sig").splitlines()) for cell in row]
    assert not [cell for cell in cells if cell.startswith(("=", "-", "@"))]


@pytest.mark.slow
def test_a_model_that_steers_with_lots_deals_them_as_its_router_does():
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gym.make("AllocEnv/Steering-v0", scenario=SHOP, env="order"), seed=0)
    model.policy.action_net.bias.data[[0, 6]] = 1.0  # a higher σ, from lots
    bare, wrapped = (LiveRouter(router, SHOP) for router in (model, as_router(model, SHOP, env="order")))
    assert run(bare, events(12)) == run(wrapped, events(12))
