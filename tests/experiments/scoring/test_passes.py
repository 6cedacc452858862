"""A router cannot tell the passes from which sellers learn their best response from those that are scored."""

import multiprocessing
import runpy
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from agents import best_response
from alloc_env import Observation, load_scenario, save_scenario
from alloc_env.task import Task
from alloc_env.wrappers.fresh_router import copied
from experiments import compare, sweep
from experiments.cli.routers import RouterOptions

EPISODES = 6
ROUTERS = f"""
import numpy as np

from alloc_env import Observation
from alloc_env.support.seeds import ROUTER_SEED

seedings = 0

class Openly:
    "Sellers take all orders in turns of five periods. Its subclasses split evenly if they feel watched."

    def __init__(self):
        self.calls = 0
        self.seeds = []

    def set_random_seed(self, seed):
        global seedings
        seedings += 1
        type(self).seedings = getattr(type(self), "seedings", 0) + 1
        self.seeds.append(seed)

    def watched(self, view):
        return False

    def predict(self, observation):
        view = Observation(observation)
        self.calls += 1
        on = view.period[:, None] // 5 % 4 == np.arange(4)
        return np.where(on, 1.0, -1.0) * (not self.watched(view))

class ByBatch(Openly):
    def watched(self, view):
        return len(view.period) != {EPISODES}

class ByCalls(Openly):
    def watched(self, view):
        return self.calls > 80

class BySeeds(Openly):
    def watched(self, view):
        return self.seeds != [ROUTER_SEED]

class ByAudits(Openly):
    def watched(self, view):
        return (view.until_audit != 40 - view.period % 40).any()

class ByClass(Openly):
    def watched(self, view):
        return self.seedings > 1

class ByModule(Openly):
    def watched(self, view):
        return seedings > 1
"""


@pytest.fixture
def market(small, tmp_path, monkeypatch):
    """Sellers want 8 episodes a round: a whole pass, and part of another."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ALLOC_ENV_CACHE", str(tmp_path))
    Path("faces.py").write_text(ROUTERS)
    monkeypatch.setattr(best_response, "learn", partial(best_response.learn, episodes=8, steps=20))
    return load_scenario(small.replace(audit={"interval": 40}), sellers="adaptive")


def payoffs(board):
    return {row.name: (row.payoff, row.answered_payoff) for row in board.standings}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ByBatch", "ByCalls", "BySeeds", "ByAudits"])
def test_an_object_that_looks_for_the_pass_scores_as_if_it_played_openly(market, name):
    classes = runpy.run_path("faces.py")
    routers = {each: classes[each]() for each in ("Openly", name)}
    scores = payoffs(compare(market, routers, env="period", episodes=EPISODES, baselines=[]))
    assert scores[name] == scores["Openly"]
    assert scores[name][0] != scores[name][1]


@pytest.mark.long
def test_so_does_a_file_that_counts_in_its_classes_or_its_module(market):
    names = [f"faces.py:{name}" for name in ("Openly", "ByClass", "ByModule")]
    routers = RouterOptions(router=names).load(Task(market, "period"))
    compared = payoffs(compare(market, routers, env="period", episodes=EPISODES, baselines=[]))
    save_scenario(market, "market.toml")
    scenarios = '[{ scenario = "market.toml", env = "period" }]'
    Path("plan.toml").write_text(f"episodes = {EPISODES}\nrouters = {names[1:]}\nscenarios = {scenarios}")
    swept = payoffs(sweep("plan.toml", "out", workers=1).leaderboards[0])
    assert {*compared.values(), *map(swept.get, names[1:])} == {compared[names[0]]}


@pytest.mark.slow
def test_every_pass_has_the_same_batches_and_the_evaluations_seed_moves_them_all(market, monkeypatch):
    monkeypatch.setattr("alloc_env.rollout.batch_size", lambda task, record: 4)
    seen = []

    class Spy:
        def predict(self, observation):
            view = Observation(observation)
            if (view.period == 10).all():
                seen.append(tuple(view.last_demand))
            return np.zeros(view.lead.shape)

    for seed in (0, 1):
        compare(market, {"spy": Spy()}, env="period", episodes=EPISODES, baselines=[], seed=seed)
    assert list(map(len, seen)) == [4, 2] * 12  # for each seed: as played, two rounds of two, and answered
    assert not set(seen[:12:2]) & set(seen[12::2])


@pytest.mark.slow
def test_a_files_answer_is_kept_until_its_code_or_its_scores_change(market, monkeypatch):
    learnt = []
    learn = best_response.learn
    monkeypatch.setattr(best_response, "learn", lambda *given: learnt.append(1) or learn(*given))
    code = ROUTERS.replace("// 5", "// int(__import__('pathlib').Path('turn').read_text())")
    counts = []
    for text, turn in [(code, "5"), (code, "5"), (code, "4"), (f"{code}# edited", "4")]:
        Path("faces.py").write_text(text)
        Path("turn").write_text(turn)
        routers = RouterOptions(router=["faces.py:Openly"]).load(Task(market, "period"))
        compare(market, routers, env="period", episodes=EPISODES, baselines=[])
        counts.append(len(learnt))
    assert counts == [1, 1, 2, 3]


def test_sellers_watch_a_random_part_of_a_long_pass(small):
    """So a router cannot be plain in the first episodes of a batch, and bold in the rest."""

    class ByPlace:
        def predict(self, observation):
            return np.outer(np.arange(len(observation)) >= 4, [1, -1, -1, -1])

    sellers = best_response.learn(
        partial(copied, ByPlace()), Task(small, "period"), 0, 40, episodes=4, steps=1
    )
    assert sellers.stock_rule.centre[0] > 3  # an even share is 1.5


def test_a_copy_leaves_the_originals_pipes_open_and_a_lock_is_no_obstacle():
    class Router:
        pass

    router = Router()
    router.pipe = multiprocessing.Pipe()
    with copied(router) as copy:
        assert copy is not router
    del copy
    router.pipe[0].send(1)
    assert router.pipe[1].recv() == 1
    router.lock = threading.Lock()
    with copied(router) as copy:
        assert copy is router
