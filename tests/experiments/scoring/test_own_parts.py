"""Users' sellers, demand and audit rules in comparisons, sweeps, training and commands; and answers."""

import hashlib
import json

import pytest
from typer.testing import CliRunner

import agents
from alloc_env import InputError, save_scenario
from alloc_env.scenarios.user_code import Code
from baselines import Lottery
from experiments import compare, read_cell, sweep
from experiments.cli import app
from tests.alloc_env.playing import PAPER

SHORT = PAPER.replace(episode={"periods": 60})
CODE = """
print("loading")

class Bare:
    def __init__(self, scenario):
        assert scenario.n_sellers == 10

    def act(self, view):
        return STOCK, True

def steady(rng, periods):
    return 20 + 10 * rng.integers(2, size=periods)

def never(counts):
    return False

STOCK = 0
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "parts.py").write_text(CODE)
    save_scenario(SHORT, tmp_path / "short.toml")
    return tmp_path


@pytest.mark.parametrize(
    ("name", "same"),
    [
        ("baselines.sellers:MinMax", True),
        ("alloc_env.multi_agent.seller_spaces:ModelSellers", True),
        ("agents.py:Mine", False),
        ("agents_of_mine:Mine", False),
        ("mine.agents:Mine", False),
    ],
)
def test_an_edit_of_its_file_makes_other_code_unless_it_ships_with_alloc_env(name, same):
    assert (Code(name, "before") == Code(name, "after")) == same
    assert Code(name, "before", state="one") != Code(name, "before", state="other")


@pytest.mark.long
def test_compare_takes_all_three_by_name_and_records_them(folder):
    parts = ["--sellers", "parts.py:Bare", "--demand", "parts.py:steady", "--audit-rule", "parts.py:never"]
    options = ["--scenario", "short.toml", "--env", "period", "--episodes", "2", "--no-answer", "--json"]
    board = json.loads(CliRunner().invoke(app, ["compare", *options, *parts]).stdout)
    digest = hashlib.sha256((folder / "parts.py").read_bytes()).hexdigest()
    assert board["user_code"]["sellers"] == [{"name": "parts.py:Bare", "sha256": digest}]
    assert board["user_code"].keys() == {"sellers", "demand", "audit_rule"}
    payoffs = [
        row["payoff"] for row in board["routers"]
    ]  # nothing is stored, so every router earns 17 an order
    assert payoffs == pytest.approx([payoffs[0]] * 7)
    assert 17 * 22 < payoffs[0] < 17 * 28


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.long
def test_a_sweep_follows_edits_to_its_sellers_and_a_cell_opens_without_them(folder, workers):
    market = '{ scenario = "short.toml", env = "period", sellers = "parts.py:Bare" }'
    (folder / "plan.toml").write_text(
        f'episodes = 2\nanswer = false\nrouters = ["uniform"]\nscenarios = [{market}]'
    )
    before = sweep("plan.toml", "out", workers=workers).leaderboards[0]["uniform"].payoff
    assert sweep("plan.toml", "out", workers=workers, reuse=True).computed == 0
    (folder / "parts.py").write_text(CODE.replace("STOCK = 0", "STOCK = 3"))
    assert sweep("plan.toml", "out", workers=1).leaderboards[0]["uniform"].payoff == pytest.approx(
        before + 60
    )
    (folder / "parts.py").unlink()
    assert all("parts.py:Bare" in str(read_cell(cell).inputs) for cell in folder.glob("out/*/*"))


@pytest.mark.slow
def test_a_router_trained_on_a_users_sellers_loads_without_their_code(folder):
    options = ["--scenario", "short.toml", "--env", "period", "--algorithm", "search", "--steps", "20000"]
    done = CliRunner().invoke(app, ["train", *options, "--sellers", "parts.py:Bare", "--out", "run"])
    assert "--sellers parts.py:Bare" in done.stdout
    (folder / "parts.py").write_text("raise SystemExit")
    assert agents.load_router("run").run.scenario.user_code["sellers"][0].name == "parts.py:Bare"


@pytest.mark.parametrize(
    ("sellers", "message"), [("adaptiv", "'adaptive', or named as"), ("parts.py:STOCK", "no `act` method")]
)
def test_a_wrong_name_is_explained(folder, sellers, message):
    with pytest.raises(InputError, match=message):
        compare(SHORT, sellers=sellers)


def test_a_fault_in_sellers_is_no_reason_to_leave_a_baseline_out():
    class Broken:
        def act(self, view):
            raise KeyError("stock")

    with pytest.raises(InputError, match=r"^uniform: the seller policy .*Broken raised KeyError"):
        compare(SHORT, sellers=Broken(), episodes=2)


@pytest.mark.long
def test_answers_name_the_router_that_lives_off_mistakes():
    market = PAPER.replace(episode={"periods": 300})
    board = compare(market, {"prizes": Lottery(market)}, episodes=8, baselines=["uniform"], answer=True)
    prizes, uniform = board["prizes"], board["uniform"]
    assert prizes.answered_payoff < uniform.answered_payoff - 30 < uniform.payoff < prizes.payoff
    assert prizes.sellers_gain > 10
    assert [note.split()[0] for note in board.notes if "gains from sellers' mistakes" in note] == ["prizes"]
    assert board.to_dict()["routers"][0]["answered_payoff"] == prizes.answered_payoff
    assert "answered payoff" in str(board)
