import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import agents
import experiments
from agents import TrainingSettings, checkpoints, runs, training
from agents.runs import read_run
from agents.search.rank_policy import KNOTS, RankPolicy
from agents.search.rank_space import fitness_of
from alloc_env import InputError, load_scenario, theory
from alloc_env.rollout import roll_out
from alloc_env.scenarios import BUILT_IN
from alloc_env.score import CandidateResults
from alloc_env.task import Task
from experiments import evaluate

SHORT = TrainingSettings(algorithm="search", steps=12_000, population=6, candidate_episodes=2)
OPEN_LOOP = {"gain": -20.0, "pull": 0.0, "rate": 0.0}


def shape(high):
    return {f"rank_{knot}": 1.0 if knot < high else -1.0 for knot in range(KNOTS)}


def counts_of(scenario, values, allocation):
    task = Task(load_scenario(scenario).replace(episode={"periods": 200}), "period", allocation)
    (history,) = roll_out(task, RankPolicy(task, values), 1, 0)
    return history["allocation"]


def test_the_family_holds_equal_and_opposite_offsets():
    """σ_LB is 0.5, so offsets of ±1.2 give σ = 1.3."""
    counts = counts_of("paper", OPEN_LOOP | shape(KNOTS // 2) | {"target": np.log(1.3 / 0.5)}, "signed")
    offsets = counts - counts.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(np.sort(offsets), np.tile(np.repeat([-1.2, 1.2], 5), (200, 1)), atol=1e-4)
    assert np.abs(offsets.mean(axis=0)).max() < 0.3


def test_the_family_holds_the_lottery():
    counts = counts_of("paper", OPEN_LOOP | shape(1) | {"target": 4.0}, "orders")
    np.testing.assert_array_equal(counts.max(axis=1), counts.sum(axis=1))
    assert len(set(counts.argmax(axis=1))) == 10


def test_by_order_the_family_holds_lots():
    """Six orders or none, 1.5 on average, have variance 1.5 × 4.5. Demand adds 0.5²."""
    task, values = Task(load_scenario("paper")), {"lots": 1.0, "target": np.log(7**0.5 / 0.5)}
    (history,) = roll_out(task, RankPolicy(task, values), 1, 0)
    assert history["allocation"].max() == 6
    assert ((history["allocation"] % 6 > 0).sum(axis=1) <= 1).all()


@pytest.mark.slow
def test_search_by_order_finds_lots_for_adaptive_sellers():
    market = load_scenario("paper", sellers="adaptive").replace(episode={"periods": 400})
    settings = SHORT.replace(steps=80_000, population=72, candidate_episodes=1)
    assert agents.train(market, settings=settings, seed=100).parameters["lots"] > 0


def test_a_search_by_order_from_before_lots_resumes_without_them(tmp_path):
    folder = shutil.copytree(
        Path(__file__).parents[1] / "stored/release-1.1/search-interrupted", tmp_path / "run"
    )
    run = read_run(folder)[0]
    options = {"settings": run.settings, "seed": run.seed}
    assert "lots" not in agents.train(run.scenario, out=folder, **options).parameters
    assert "lots" in agents.train(run.scenario, settings=run.settings.replace(steps=1)).parameters


def test_search_pools_sigma_only_where_sellers_forecast_differently(small):
    unlike = small.replace(sellers=[small.sellers[0].replace(forecaster="smoothing"), *small.sellers[1:]])
    found = agents.train(unlike, settings=SHORT).parameters
    assert (found["pool"], "follow" in found) == (1, False)
    assert "pool" not in agents.train(small, settings=SHORT).parameters


def test_the_target_reacts_to_sellers_modes():
    """At σ = 2 every seller of `paper` is in FBP, which is 0.2 above the fraction that changes nothing."""
    values = OPEN_LOOP | {"target": np.log(2 / 0.5) - 0.2, "react": 1.0}
    counts = counts_of("paper", values, "signed")
    assert np.abs(counts[10] - counts[10].mean()) == pytest.approx(np.sqrt(2**2 - 0.5**2), abs=1e-3)


@pytest.mark.slow
@pytest.mark.long
def test_a_short_search_gets_most_of_the_way_to_the_ceiling_without_the_theory(monkeypatch):
    """From the paper: 293.78 at the uniform split and 372.45 at best. The theory's policy earns 347."""
    settings = SHORT.replace(steps=500_000, population=8, theory=False)
    market = load_scenario("paper").replace(episode={"max_offset": 40.0})
    with monkeypatch.context() as blind:
        blind.setattr(theory.Market, "payoff", None)
        blind.setattr(checkpoints, "paper_score", lambda *_: None)  # which is only shown beside the result
        router = agents.train(market, env="period", allocation="signed", seed=100, settings=settings)
    result = evaluate(router, market, env="period", allocation="signed", episodes=16)
    assert 355 < result.payoff < 372.45
    assert result.unranked_because is None


@pytest.mark.slow
def test_the_seed_decides_the_router(small):
    first, again, other = (agents.train(small, seed=seed, settings=SHORT).parameters for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.slow
@pytest.mark.parametrize("upgraded", [False, True])
def test_a_resumed_search_ends_as_an_undisturbed_one(small, tmp_path, monkeypatch, upgraded):
    def stop(label, done):
        if done >= 0.7:
            raise KeyboardInterrupt

    monkeypatch.setattr(training, "CHECKPOINT_SECONDS", 0.0)
    with pytest.raises(KeyboardInterrupt):
        agents.train(small, settings=SHORT, out=tmp_path, progress=stop)
    assert not read_run(tmp_path)[0].complete
    if upgraded:
        monkeypatch.setattr(runs.metadata, "version", lambda _: "99")
    seen = []
    resumed = agents.train(small, settings=SHORT, out=tmp_path, progress=lambda _, done: seen.append(done))
    whole = agents.train(small, settings=SHORT)
    assert seen[0] > 0.7
    assert agents.load_router(tmp_path).parameters == resumed.parameters == whole.parameters
    assert resumed.run.curve == whole.run.curve


@pytest.mark.slow
def test_a_search_resumes_where_it_was_on_a_processor_that_finds_other_eigenvectors(
    small, tmp_path, monkeypatch
):
    def moves_until(part):
        def stop(label, done):
            if done >= part:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            agents.train(small, settings=SHORT, out=tmp_path, progress=stop)
        return read_run(tmp_path)[1]["moves"]

    monkeypatch.setattr(training, "CHECKPOINT_SECONDS", 0.0)
    before, eigh = moves_until(0.5), np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: (eigh(matrix)[0], -eigh(matrix)[1]))
    after = moves_until(0.8)
    assert 1 < len(before) < len(after)
    np.testing.assert_array_equal(after[: len(before)], before)


def test_one_router_routes_by_order_and_by_period_and_for_any_number_of_sellers(tmp_path):
    market = load_scenario("paper").replace(episode={"periods": 200})
    agents.train(market, env="period", settings=SHORT, out=tmp_path)
    by_order, by_period = (
        evaluate(agents.load_router(tmp_path, env=env), market, env=env, episodes=16)
        for env in ("order", "period")
    )
    assert by_order.sigma > 2 * by_order.sigma_lb
    assert by_order.sigma == pytest.approx(by_period.sigma, rel=0.05)
    fewer = market.replace(sellers=market.sellers[:7])
    with pytest.raises(InputError, match="trained for 10 sellers"):
        agents.load_router(tmp_path, fewer)
    moved = evaluate(agents.load_router(tmp_path, fewer, transfer=True, env="order"), fewer, episodes=8)
    assert moved.sigma > 2 * moved.sigma_lb
    assert moved.verdict != "violation"


def test_search_refuses_the_hooks_of_sb3(small):
    with pytest.raises(InputError, match="takes no tensorboard_log"):
        agents.train(small, settings=SHORT, tensorboard_log="logs")


@pytest.mark.slow
@pytest.mark.long
def test_a_searched_router_loads_without_torch():
    script = "import sys, agents; agents.load_pretrained(algorithm='search'); print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_a_fine_counts_three_times_against_a_candidate(small):
    net, fines = np.array([[100.0, 100.0], [104.0, 104.0]]), np.array([[0.0, 0.0], [6.0, 0.0]])
    results = CandidateResults(net, fines, 0 * net, 0 * net, np.ones((2, 2, small.n_sellers)))
    assert fitness_of(results, None).tolist() == [100, 107 - 3 * 3]


@pytest.mark.slow
def test_the_shipped_router_infers_hidden_costs():
    """The best fixed σ has a gain share of about 13 %."""
    router = agents.load_pretrained("hidden-costs", env="period", algorithm="search")
    board = experiments.compare(
        "hidden-costs", {"it": router}, env="period", episodes=32, baselines=["uniform"]
    )
    assert board["it"].gain_share > 0.7


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.long
def test_each_market_ships_a_router_that_is_ranked_and_beats_the_even_split(name):
    router = agents.load_pretrained(name, env="period", algorithm="search")
    options = {"env": "period", "episodes": 8, "baselines": ["uniform"], "answer": False}
    row = experiments.compare(name, {"it": router}, **options)["it"]
    assert (row.unranked_because, row.uses_tolerance) == (None, False)
    assert row.over_best_baseline_ci[0] > 0
