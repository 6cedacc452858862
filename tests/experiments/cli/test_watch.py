from pathlib import Path

import pytest

from alloc_env import load_scenario
from baselines import Random
from experiments import watch

WATCH = "watch --scenario small.toml"


def test_the_command_writes_the_page_that_python_gives(command):
    options = "--router baselines:Random --baseline lots --untuned --seed 3 --periods 11:60 --only 2 --only 4"
    output = command(f"{WATCH} {options} --sellers adaptive --out a/b.html --json")
    market, chosen = (
        load_scenario("small.toml", sellers="adaptive"),
        {"periods": (11, 60), "only": ["2", "4"]},
    )
    viewer = watch(
        market, {"baselines:Random": Random(market)}, baselines=["lots"], tuned=False, seed=3, **chosen
    )
    assert output["routers"] == ["baselines:Random", "lots"]
    same = Path(output["page"]).read_text(encoding="utf-8") == viewer.html  # too long for pytest's diff
    assert same


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out small.toml", "an .html file"),
        ("--out small.toml/a.html", "is a file"),
        ("--periods 7", "FIRST:LAST"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(command, options, message):
    assert message in command(f"{WATCH} {options}", status=2)
    assert [path.name for path in Path().iterdir()] == ["small.toml"]
