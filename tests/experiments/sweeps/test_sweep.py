import csv

import pytest

import agents
from alloc_env import InputError, save_scenario
from experiments import compare, sweep, write_report
from experiments.sweeps.plan import read_cells

PLAN = """
scenarios = ["small.toml", { scenario = "small.toml", env = "period", allocation = "signed" }]
routers = [
    "random",
    { name = "ppo", training = { steps = 2048, num_envs = 8, rollout_steps = 32 } },
]
seeds = [0, 1]
episodes = 4
"""
CELLS = 2 * (2 + 2)  # markets × (uniform and random, and two seeds of PPO)


def write_plan(folder, small, text=PLAN):
    save_scenario(small, folder / "small.toml")
    (folder / "plan.toml").write_text(text)
    return folder / "plan.toml"


@pytest.mark.parametrize(
    ("name", "envs"),
    [('"lots"', ["order"]), ('{ name = "lots", load = "baselines:Random" }', ["order", "period"])],
)
def test_the_baseline_lots_passes_over_scenarios_by_period(small, tmp_path, name, envs):
    cells = read_cells(write_plan(tmp_path, small, PLAN.replace('"random"', name)))
    assert [cell.task.env for cell in cells if cell.router.startswith("lots")] == envs


def summary(done):
    return [board.to_dict() for board in done.leaderboards]


@pytest.fixture(scope="module")
def finished(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    plan = write_plan(folder, small)
    return plan, folder / "out", sweep(plan, folder / "out", workers=1)


@pytest.mark.slow
def test_a_cell_is_what_train_and_compare_give(finished, small):
    _, out, done = finished
    assert (done.computed, done.skipped, done.failures) == (CELLS, 0, [])
    settings = agents.TrainingSettings(steps=2048, num_envs=8, rollout_steps=32)
    (stored,) = out.glob("small-order/ppo-1-*")
    routers = {
        "trained": agents.train(small, seed=1, settings=settings),
        "stored": agents.load_router(stored),
    }
    board, swept = compare(small, routers, episodes=4, baselines=["random"]), done.leaderboards[0]
    assert board["trained"].payoff == board["stored"].payoff == swept["ppo"].results[1].evaluation.payoff
    assert board["random"].payoff == swept["random"].payoff


@pytest.mark.slow
def test_a_rerun_computes_only_what_is_missing_or_new(finished):
    plan, out, done = finished
    next(out.glob("small-signed/ppo-0-*/result.json")).unlink()
    again = sweep(plan, out, workers=1)
    assert (again.computed, again.skipped) == (1, CELLS - 1)
    assert summary(again)[1]["routers"] == summary(done)[1]["routers"]
    other = plan.with_name("other.toml")
    other.write_text(PLAN.replace("steps = 2048", "steps = 256"))
    assert sweep(other, out, workers=1).computed == 4
    assert sweep(plan, out, workers=1).computed == 0


@pytest.mark.slow
def test_the_csv_has_each_seed_and_their_mean(finished, tmp_path):
    page, table = write_report(finished[2].leaderboards[:1], tmp_path)
    with table.open(encoding="utf-8") as file:
        ppo = {
            row["training_seed"]: float(row["payoff"])
            for row in csv.DictReader(file)
            if row["router"] == "ppo"
        }
    assert ppo["mean"] == pytest.approx((ppo["0"] + ppo["1"]) / 2)
    assert "Learning curves" in page.read_text(encoding="utf-8")


def test_a_failed_cell_stops_no_other_and_a_damaged_one_is_named(small, tmp_path):
    plan = write_plan(
        tmp_path, small, 'scenarios = ["small.toml"]\nrouters = ["absent:x", "random"]\nepisodes = 2'
    )
    done = sweep(plan, tmp_path / "out", workers=1)
    assert done.computed == 2
    assert "cannot import absent" in done.failures[0]
    next(tmp_path.glob("out/*/random-*/result.json")).write_text('{"format_version": 1')
    with pytest.raises(InputError, match=r"random-.* is damaged"):
        sweep(plan, tmp_path / "out", workers=1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds =", "seed =", "did you mean 'seeds'"),
        ("[0, 1]", "[1, 1]", "listed twice"),
        ('"random"', '"randm"', "should be one of"),
        ('env = "period", allocation = "signed"', 'env = "order"', "two scenarios are called"),
        ('"random"', '"dqn"', "needs the order environment"),
        ("episodes = 4", "format_version = 2", "upgrade alloc-env"),
        ('["small.toml"', '["absent.toml"', "absent.toml"),
        (
            'env = "period"',
            'env = "period", changes.audit.tolerance = 2',
            r"plan.toml: scenarios\[2\] \(small.toml\): changes: audit.tolerance: should be less",
        ),
    ],
)
def test_a_bad_plan_is_refused_before_any_work(small, tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        sweep(write_plan(tmp_path, small, PLAN.replace(old, new)), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.long
def test_local_processes_give_the_same_results(finished, tmp_path):
    plan, _, done = finished
    assert summary(sweep(plan, tmp_path, workers=2)) == summary(done)


def test_a_training_function_sees_only_the_training_part_of_a_history(small, tmp_path):
    (tmp_path / "own.py").write_text(
        "from baselines import Random\n"
        "def train(scenario, seed):\n"
        "    assert scenario.demand.replay.part == 'train'\n"
        "    return Random(scenario)\n"
    )
    replayed = small.replace(demand={"replay": {"history": [5.0, 8.0, 6.0, 3.0] * 10, "block": 2}})
    text = "scenarios = ['small.toml']\nseeds = [4, 9]\nepisodes = 2\n"
    text += f"routers = [{{ name = 'own', train = '{tmp_path}/own.py:train' }}]"
    done = sweep(write_plan(tmp_path, replayed, text), tmp_path / "out", workers=1)
    assert [result.seed for result in done.leaderboards[0]["own"].results] == [4, 9]


def test_search_is_an_algorithm_and_a_name_that_was_free_in_the_first_release_still_is(small, tmp_path):
    routers = '{ name = "search", training.steps = 9 }, "feedback", { name = "feedback", load = "a:b" }'
    text = f'scenarios = ["small.toml"]\nrouters = [{routers}]'
    _, search, baseline, own = read_cells(write_plan(tmp_path, small, text))
    assert (search.training.algorithm, search.seed) == ("search", 0)
    assert [(cell.router, cell.load) for cell in (baseline, own)] == [
        ("feedback", None),
        ("feedback (own)", "a:b"),
    ]


def test_a_tilde_is_the_home_folder_in_every_path(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (home := tmp_path / "home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    (home / "at_home.py").write_text("from baselines import Random")
    write_plan(home, small, "scenarios = ['~/small.toml']\nrouters = ['~/at_home.py:Random']\nepisodes = 2")
    assert sweep("~/plan.toml", "~/out", workers=1).computed == 2
    assert (len([*home.glob("out/*/*/result.json")]), [*tmp_path.iterdir()]) == (2, [home])
