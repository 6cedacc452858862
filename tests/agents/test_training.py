import json
import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO

import agents
from agents import TrainingSettings, training
from agents.neural.learner import Learner
from agents.runs import VERSION_1, locked, read_run
from alloc_env import InputError, load_scenario
from alloc_env.scenarios import BUILT_IN
from alloc_env.task import Task
from baselines import OffsetTracking
from experiments import evaluate


def same_weights(one, other):
    return all(np.array_equal(one.weights[key], other.weights[key]) for key in one.weights)


def files_of(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def stop_halfway(label, done):
    if done >= 0.5:
        raise KeyboardInterrupt


@pytest.fixture
def interrupted(small, brief, tmp_path, monkeypatch):
    """A run folder whose training was stopped halfway."""
    monkeypatch.setattr(training, "CHECKPOINT_SECONDS", 0.0)
    with pytest.raises(KeyboardInterrupt):
        agents.train(small, settings=brief, out=tmp_path, progress=stop_halfway)
    return tmp_path


@pytest.mark.long
def test_brief_training_beats_offset_tracking_within_the_bound():
    router = agents.train("paper", seed=7, settings=TrainingSettings(steps=250_000))
    learned, tracking = (evaluate(each, "paper", episodes=32) for each in (router, OffsetTracking("paper")))
    assert learned.payoff_ci[0] > tracking.payoff_ci[1] + 20
    assert learned.bound_ok
    assert learned.verdict != "violation"


def test_the_seed_decides_the_router(small, brief):
    first, again, other = (agents.train(small, seed=seed, settings=brief) for seed in (1, 1, 2))
    assert same_weights(first, again)
    assert not same_weights(first, other)


def test_global_generators_are_left_alone(small, brief):
    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002

    before = states()
    agents.train(small, settings=brief)
    assert states() == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env", "allocation", "changes"),
    [
        ("order", "orders", {"algorithm": "dqn"}),
        ("order", "orders", {"algorithm": "dqn", "policy": "mlp"}),
        ("order", "orders", {"policy": "mlp"}),
        ("order", "orders", {"shaping": False}),
        ("period", "orders", {}),
        ("period", "signed", {}),
        ("period", "signed", {"policy": "mlp"}),
    ],
)
def test_every_kind_trains_and_reloads_to_the_same_results(small, brief, tmp_path, env, allocation, changes):
    options = {"env": env, "allocation": allocation}
    trained = agents.train(small, settings=brief.replace(**changes), out=tmp_path, **options)
    loaded = agents.load_router(tmp_path)
    assert loaded.run.settings.model_dump().items() >= changes.items()
    results = [evaluate(router, small, episodes=2, **options) for router in (trained, loaded)]
    np.testing.assert_array_equal(results[0].allocation, results[1].allocation)


def test_capacities_bring_maskable_ppo(small, brief):
    capped = small.replace(sellers=[seller.replace(capacity=3) for seller in small.sellers])
    assert isinstance(agents.train(capped, settings=brief.replace(steps=1)).model, MaskablePPO)


@pytest.mark.parametrize(
    "changes",
    [
        {"algorithm": "dqn", "batch_size": 2, "steps": 160},
        {"num_envs": 3, "rollout_steps": 3, "batch_size": 4, "steps": 18},
        {"num_envs": 1, "rollout_steps": 7, "batch_size": 2, "steps": 14},  # 2 and 3 both leave one over
        {"num_envs": 1, "rollout_steps": 2, "steps": 1},
    ],
)
def test_the_smallest_batches_train(small, brief, changes):
    capped = small.replace(sellers=[seller.replace(capacity=3) for seller in small.sellers])
    router = agents.train(capped, settings=brief.replace(**changes))
    assert router.run.complete
    assert all(np.isfinite(weight).all() for weight in router.weights.values())


@pytest.mark.parametrize(
    ("sellers", "changes", "cause"),
    [
        (1, {"num_envs": 65_536, "rollout_steps": 65_536}, "num_envs × rollout_steps = 4,294,967,296"),
        (1, {"num_envs": 4096, "rollout_steps": 256, "batch_size": 2**20, "hidden": 1024}, "batch_size"),
        (100, {"num_envs": 65_536, "rollout_steps": 2}, "num_envs = 65,536 with 1,000 sellers"),
        (
            1,
            {"algorithm": "search", "population": 4096, "candidate_episodes": 4096, "steps": 1},
            "population",
        ),
    ],
)
def test_training_that_is_too_large_is_refused_before_any_work(
    monkeypatch, tmp_path, sellers, changes, cause
):
    paper = load_scenario("paper")
    monkeypatch.setattr(training.theory, "solve", None)
    with pytest.raises(InputError, match=f"would need about .* GiB.*{cause}"):
        agents.train(
            paper.replace(sellers=paper.sellers * sellers),
            settings=TrainingSettings(**changes),
            out=tmp_path / "run",
        )
    assert not (tmp_path / "run").exists()


def test_dqn_by_period_is_refused_before_a_folder_is_made(small, tmp_path):
    with pytest.raises(InputError, match="order environment"):
        agents.train(small, env="period", settings=TrainingSettings(algorithm="dqn"), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_run_folder_holds_its_whole_record(small, brief, tmp_path):
    agents.train(small, seed=5, settings=brief, out=tmp_path)
    record = json.loads((tmp_path / "run.json").read_text(encoding="utf-8"))
    assert (record["format_version"], record["seed"], record["steps"]) == (4, 5, 1024)
    assert record["versions"]["torch"].startswith(torch.__version__.split("+")[0])
    assert [point["steps"] for point in record["curve"]] == [256, 512, 768, 1024]
    assert record["normalisation"]["returns"]["count"] == 3 * 256  # the last rollout, and two before it
    assert load_scenario(tmp_path / "scenario.toml") == small
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".json", ".safetensors", ".toml"]


def test_a_finished_run_is_replaced_only_on_request(small, brief, tmp_path):
    agents.train(small, settings=brief, out=tmp_path)
    before = files_of(tmp_path)
    with pytest.raises(InputError, match="already holds a finished run"):
        agents.train(small, seed=1, settings=brief, out=tmp_path)
    assert files_of(tmp_path) == before
    agents.train(small, seed=1, settings=brief, out=tmp_path, overwrite=True)
    assert agents.load_router(tmp_path).run.seed == 1
    assert len(files_of(tmp_path)) == len(before)


def test_a_folder_with_other_files_is_refused(small, brief, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        agents.train(small, settings=brief, out=tmp_path)
    assert files_of(tmp_path) == {"notes.txt": b"mine"}


def search(scenario, folder, **options):
    settings = TrainingSettings(algorithm="search", steps=6400, population=4, candidate_episodes=2)
    return agents.train(scenario, env="period", settings=settings, out=folder, **options)


@pytest.mark.parametrize("name", ["scenario.toml", "run.json"])
@pytest.mark.parametrize("content", ["", "{}", '{"steps": 3, "settings": {"steps": 3}}'])
def test_overwriting_spares_a_file_that_has_the_name_of_one_of_a_runs(small, tmp_path, name, content):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name} is not as training wrote it"):
        search(small, tmp_path, overwrite=True)
    assert files_of(tmp_path) == {name: content.encode()}


def test_overwriting_spares_an_edited_copy_of_the_scenario(small, tmp_path):
    search(small, tmp_path)
    with (tmp_path / "scenario.toml").open("a") as file:
        file.write("# a note\n")
    before = files_of(tmp_path)
    with pytest.raises(InputError, match="toml is not as training wrote it"):
        search(small, tmp_path, overwrite=True)
    assert files_of(tmp_path) == before


def test_other_files_outlast_training_and_overwriting(small, tmp_path):
    mine = dict.fromkeys(["weights-0123456789ab.safetensors", ".notes.partial", ".lock", "notes"], b"mine")
    for name, content in mine.items():
        (tmp_path / name).write_bytes(content)
    for scenario in (small, small.replace(name="other")):
        search(scenario, tmp_path, overwrite=True)
        assert files_of(tmp_path).items() >= mine.items()
        assert len(files_of(tmp_path)) == len(mine) + 3
        assert load_scenario(tmp_path / "scenario.toml") == scenario


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_finished_run_stays_until_its_replacement_has_finished(small, tmp_path, monkeypatch, overwrite):
    monkeypatch.setattr(training, "CHECKPOINT_SECONDS", 0.0)
    search(small, tmp_path)
    before = files_of(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        search(small, tmp_path, seed=1, overwrite=True, progress=stop_halfway)
    assert {name: (tmp_path / name).read_bytes() for name in before} == before
    with pytest.raises(InputError, match="differs in seed"):
        search(small, tmp_path, seed=2)
    reported = []
    search(small, tmp_path, seed=1, overwrite=overwrite, progress=lambda _, done: reported.append(done))
    assert min(reported) > 0.5
    assert same_weights(agents.load_router(tmp_path), search(small, None, seed=1))
    assert len(files_of(tmp_path)) == len(before)


def test_a_replacement_that_a_callback_stopped_says_where_it_is(small, brief, tmp_path):
    search(small, tmp_path)
    with pytest.warns(UserWarning, match="keeps its finished run"):
        agents.train(small, settings=brief, out=tmp_path, overwrite=True, callback=lambda *_: False)
    assert agents.load_router(tmp_path).run.settings.algorithm == "search"
    search(small, tmp_path, seed=1, overwrite=True)
    assert agents.load_router(tmp_path).run.seed == 1
    assert len(files_of(tmp_path)) == 3


def test_two_trainers_cannot_share_a_folder(small, brief, tmp_path):
    with locked(tmp_path), pytest.raises(InputError, match="another process"):
        agents.train(small, settings=brief, out=tmp_path)


def test_trainers_that_race_for_a_folder_never_hold_it_together(tmp_path):
    holders, seen = [], []

    def race():
        for _ in range(150):
            with suppress(InputError), locked(tmp_path):
                holders.append(None)
                time.sleep(1e-4)
                seen.append(len(holders))
                holders.pop()

    with ThreadPoolExecutor(4) as pool:
        for racer in [pool.submit(race) for _ in range(4)]:
            racer.result()
    assert set(seen) == {1}


def test_a_run_that_the_first_version_began_goes_on_with_its_own_network(small, brief, tmp_path):
    agents.train(small, settings=brief.replace(ranks=False), out=tmp_path, callback=lambda *_: False)
    record = json.loads((tmp_path / "run.json").read_bytes()) | {"format_version": 1}
    record["settings"] = {key: value for key, value in record["settings"].items() if key not in VERSION_1}
    (tmp_path / "run.json").write_text(json.dumps(record))
    run = agents.train(small, settings=brief, out=tmp_path).run
    assert (run.complete, run.settings.ranks) == (True, False)


def test_an_interrupted_run_resumes(interrupted, small, brief):
    halfway, reported = agents.load_router(interrupted).run, []
    assert (halfway.steps, halfway.complete) == (512, False)
    run = agents.train(small, settings=brief, out=interrupted, progress=lambda _, f: reported.append(f)).run
    assert (run.steps, run.complete) == (1024, True)
    assert run.curve[:2] == halfway.curve
    assert min(reported) > 0.5


def test_a_checkpoint_restores_weights_optimiser_and_statistics(interrupted):
    run, weights = read_run(interrupted)
    restored, restored_weights = Learner(run, weights).snapshot()
    assert any(key.startswith("optimiser.") for key in weights)
    np.testing.assert_equal(restored_weights, weights)
    assert (restored.normalisation, restored.multiplier) == (run.normalisation, run.multiplier)


def test_another_command_does_not_take_over_an_interrupted_run(interrupted, small, brief):
    before = files_of(interrupted)
    with pytest.raises(InputError, match="differs in seed"):
        agents.train(small, seed=1, settings=brief, out=interrupted)
    assert files_of(interrupted) == before


@pytest.mark.parametrize(
    ("env", "mean", "copies", "steps"),
    [
        ("order", 15, 1, 1_500_000),
        ("order", 500, 1, 7_500_000),
        ("period", 500, 1, 1_500_000),
        ("period", 100, 5, 3_000_000),
        ("order", 10**6, 1, 300_000_000 // 22),
    ],
)
def test_default_steps_grow_with_the_market_up_to_a_budget(env, mean, copies, steps):
    paper = load_scenario("paper")
    task = Task(paper.replace(demand={"mean": mean}, sellers=paper.sellers * copies), env)
    assert TrainingSettings().for_task(task).steps == steps


def test_where_the_theory_does_not_apply_training_does_without(small, brief, tmp_path):
    market = small.replace(behaviour={"stock_rule": "fractile"})
    assert agents.train(market, settings=brief).run.settings.theory is False
    with pytest.raises(InputError, match="set theory to false"):
        agents.train(market, settings=brief.replace(theory=True), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in BUILT_IN if load_scenario(name).beyond_theory])
@pytest.mark.parametrize("env", ["order", "period"])
def test_ppo_trains_on_each_market_beyond_the_theory(name, env, brief, tmp_path):
    agents.train(name, env=env, settings=brief.replace(steps=256), out=tmp_path)
    router = agents.load_router(tmp_path)
    assert (router.run.settings.theory, router.run.settings.modes) == (False, name == "share-floor")
    assert all(np.isfinite(weight).all() for weight in router.weights.values())
