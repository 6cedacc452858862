"""A result is reused only where its inputs are known to be the same, and no training is lost."""

from pathlib import Path

import pytest

import agents
from alloc_env import save_scenario
from experiments import evaluate, sweep
from experiments.sweeps import cells

OWN = """
from pathlib import Path
import numpy as np
from baselines import Lottery

def weight():
    return float(Path("weight").read_text())

def load(scenario):
    return Lottery(scenario, weight())

def train(scenario, seed):
    if seed == 1 and Path("broken").exists():
        raise MemoryError
    return load(scenario)

class Sellers:
    def act(self, view):
        return weight(), True

def demand(rng, periods):
    return rng.poisson(5 * weight(), periods)

def rule(counts):
    return weight() > 1.2
"""
ROUTER, FUNCTION = "'own.py:load'", "{ name = 'own', train = 'own.py:train' }"
SEARCH = "{ name = 'search', training = { steps = 1, population = 4, candidate_episodes = 2 } }"


@pytest.fixture(autouse=True)
def _own_folder(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_scenario(small, "small.toml")
    Path("own.py").write_text(OWN)
    retrain(1.0)


def retrain(weight):
    Path("weight").write_text(str(weight))


def run(router, part="", out="out", names="a", **options):
    markets = ", ".join(f"{{ scenario = 'small.toml', name = '{name}'{part} }}" for name in names)
    Path("plan.toml").write_text(
        f"scenarios = [{markets}]\nrouters = [{router}]\nepisodes = 2\nseeds = [0, 1]\nanswer = false"
    )
    return sweep("plan.toml", out, workers=1, **options)


def interrupt(after, *arguments, **options):
    def stop(label, done):
        if done >= after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(*arguments, progress=stop, **options)


def payoffs(done):
    return [result.evaluation.payoff for board in done.leaderboards for result in board.results]


@pytest.mark.parametrize(
    ("router", "part"),
    [
        (ROUTER, ""),
        (FUNCTION, ""),
        ("'uniform'", ", sellers = 'own.py:Sellers'"),
        ("'uniform'", ", demand = 'own.py:demand'"),
        ("'uniform'", ", audit_rule = 'own.py:rule'"),
    ],
)
def test_after_a_finished_run_users_code_is_run_again(router, part):
    before = payoffs(run(router, part))
    retrain(1.5)
    assert payoffs(run(router, part)) == payoffs(run(router, part, out="fresh")) != before


def test_users_may_vouch_for_their_finished_cells():
    run(f"{ROUTER}, {FUNCTION}")
    assert run(f"{ROUTER}, {FUNCTION}, 'random'", reuse=True).computed == 1


@pytest.mark.parametrize(("router", "finished"), [(ROUTER, 2), (FUNCTION, 3)])
def test_an_interrupted_run_resumes_once(router, finished):
    interrupt(0.5, router, names="ab")
    assert (run(router, names="ab").skipped, run(router, names="ab").skipped) == (finished, 2)


@pytest.mark.parametrize(("router", "part"), [(ROUTER, ""), ("'random'", ", sellers = 'own.py:Sellers'")])
def test_retraining_after_an_interruption_leaves_no_old_score(router, part):
    interrupt(0.99, router, part, names="abc")
    retrain(1.5)
    interrupt(0.66, router, part, names="abc")
    assert payoffs(run(router, part, names="abc")) == payoffs(run(router, part, names="abc", out="fresh"))


def test_a_training_function_that_crashed_at_one_seed_keeps_the_other():
    Path("broken").touch()
    assert len(run(FUNCTION).failures) == 1
    Path("broken").unlink()
    assert run(FUNCTION).computed == 1


@pytest.mark.slow
@pytest.mark.parametrize("changed", ["SOURCE", "LIBRARIES"])
def test_other_code_of_ours_scores_again_without_training(monkeypatch, changed):
    before = payoffs(run(SEARCH))
    assert run(SEARCH).computed == 0
    monkeypatch.setattr(cells, changed, "other")
    monkeypatch.delattr(cells, "train")
    done = run(SEARCH)
    assert (done.computed, payoffs(done)) == (3, before)
    assert "only scored again: search (seed 0)" in done.leaderboards[0].notes[0]


@pytest.mark.slow
def test_training_on_users_sellers_is_repeated_only_if_they_act_otherwise_and_the_old_run_stays():
    part = ", sellers = 'own.py:Sellers'"
    run(SEARCH, part)
    records = {path.read_bytes() for path in Path().glob("out/*/*/run.json")}
    run(SEARCH, part)
    assert {path.read_bytes() for path in Path().glob("out/*/*/run.json")} == records
    retrain(1.5)
    run(SEARCH, part)
    now = {path.read_bytes() for path in Path().glob("out/*/*/run.json")}
    assert (records < now, len(now)) == (True, 4)


@pytest.mark.slow
@pytest.mark.long
def test_a_run_folder_is_scored_again_when_it_is_retrained(small, brief):
    entry = "{ name = 'mine', agent = 'mine' }"
    for seed in (0, 1):
        agents.train(small, seed=seed, settings=brief, out="mine", overwrite=True)
        assert payoffs(run(entry))[1] == evaluate(agents.load_router("mine"), small, episodes=2).payoff
        assert run(entry).computed == 0
    done = run(
        entry,
        out="fresh",
        progress=lambda *_: agents.train(small, settings=brief, out="mine", overwrite=True),
    )
    assert "mine has changed since the run began" in done.failures[0]
