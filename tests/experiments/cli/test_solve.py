import json

import pytest
from typer.testing import CliRunner

from alloc_env import load_scenario, save_scenario
from experiments.cli import app

SELLER = {"holding": 1, "backorder": 9, "fulfillment": 20}


def run(*arguments):
    return CliRunner().invoke(app, ["solve", *arguments])


def saved(folder, **changes):
    save_scenario(load_scenario("paper").replace(**changes), folder / "market.toml")
    return str(folder / "market.toml")


def test_json_holds_the_papers_optimum():
    result = json.loads(run("--json").stdout)
    expected = {
        "sigma_lb": 0.5,
        "sigma_ub": 33.9568,
        "sigma_star": 8.8678,
        "payoff_star": 372.4515,
        "payoff_uniform": 293.7754,
        "order_ceiling": 354.17,
        "negative_probability": 0.43,
    }
    assert {key: result[key] for key in expected} == pytest.approx(expected, abs=0.005)
    assert (result["adopters"], result["within_order_cap"]) == ([1, 2, 3, 4, 5, 6, 7], False)
    assert [seller["mode"] for seller in result["sellers"]] == ["FBP"] * 7 + ["FBM"] * 3
    assert result["sellers"][9]["breakpoint"] == pytest.approx(1.7373, abs=5e-5)


def test_it_says_whether_whole_orders_can_implement_the_optimum():
    assert "cannot implement the optimum: they cap σ at 4.7697, and the payoff at 354.17" in run().stdout
    assert "Whole orders can implement" in run("--scenario", "high-volume").stdout


def test_it_gives_the_ceiling_for_the_markets_sellers():
    assert json.loads(run("--json").stdout)["ceiling"] == pytest.approx(354.17, abs=0.005)
    result = json.loads(run("--sellers", "adaptive", "--json").stdout)
    assert result["ceiling"] == pytest.approx(402.02, abs=0.005)
    assert (result["order_ceiling"], result["no_ceiling_because"]) == (None, None)
    assert "the ceiling is 402.02" in run("--sellers", "adaptive").stdout


def test_names_stay_text(tmp_path):
    names = ["007", "[bold]Acme[/] :smile:", "\x1b[31mred\nline"]
    path = saved(tmp_path, name="[/odd]", sellers=[SELLER | {"name": name} for name in names])
    assert [
        seller["name"] for seller in json.loads(run("--scenario", path, "--json").stdout)["sellers"]
    ] == names
    text = run("--scenario", path).stdout
    assert all(shown in text for shown in ("[/odd]", "007", "[bold]Acme[/] :smile:", "red line"))
    assert "\x1b" not in text


def test_a_seller_who_never_switches_and_the_limits_of_the_theory(tmp_path):
    loyal = SELLER | {"holding": 3, "lead_time_fbm": 2, "capacity": 9}
    path = saved(tmp_path, sellers=[loyal, SELLER])
    assert json.loads(run("--scenario", path, "--json").stdout)["sellers"][0]["breakpoint"] is None
    text = run("--scenario", path).stdout
    assert all(shown in text for shown in ("none", "With lead times", "capacities"))


def test_a_long_list_of_sellers_is_cut_and_says_so(tmp_path):
    assert "The first 50 of 60 sellers" in run("--scenario", saved(tmp_path, sellers=[SELLER] * 60)).stdout


def test_bad_input_exits_with_2(tmp_path):
    for scenario, cause in (
        ("papr", "neither a file"),
        (saved(tmp_path, platform={"margin": 5}), "no σ is feasible"),
    ):
        result = run("--scenario", scenario, "--json")
        assert (result.exit_code, result.stdout) == (2, "")
        assert cause in result.stderr


def test_normal_rule_sellers_have_the_papers_theory_and_ceiling():
    assert json.loads(run("--sellers", "normal-rule", "--json").stdout) == json.loads(run("--json").stdout)
    assert "'normal-rule', 'informed', 'adaptive'" in " ".join(run("--sellers", "normal").stderr.split())
