import csv
from pathlib import Path

import pytest

from experiments.cli.commands.compare import settings_of

COMPARE = "compare --scenario small.toml --episodes 4 --baseline uniform"
OWN = "import baselines\nmade = baselines.Random\nkept = baselines.Random('small.toml')\n"


def test_values_are_read_as_in_a_scenario_file():
    options = ["ar=[0.1, 0.2],[]", " forecaster = adaptive, 'informed'", "lost_sales=true,false", "fee=2,.5"]
    assert list(settings_of(options).values()) == [
        [[0.1, 0.2], []],
        ["adaptive", "informed"],
        [True, False],
        [2, 0.5],
    ]


@pytest.mark.long
def test_settings_move_together_into_the_json_the_csv_and_the_report(command):
    Path("own.py").write_text(OWN)
    options = "--router own.py:made --router own.py:kept --vary storage_fee=2.5,3.5 --vary storage_payoff=2,3"
    output = command(f"{COMPARE} {options} --sellers adaptive --no-answer --json")
    before, after = output["varied"]
    assert after["settings"] == {"storage_fee": 3.5, "storage_payoff": 3}
    assert [row["payoff"] for row in before["routers"]] == [row["payoff"] for row in output["routers"]]
    assert [row["name"] for row in after["routers"] if row["carried_over"]] == ["own.py:kept"]
    assert "unchecked" in " ".join(after["notes"])
    with Path(output["varied_csv"]).open() as file:
        last = list(csv.DictReader(file))[-1]
    assert (last["storage_fee"], float(last["seller_profit_high"])) == (
        "3.5",
        after["routers"][-1]["seller_profit_ci"][1],
    )
    page = Path(output["report"]).read_text(encoding="utf-8")
    assert "small, against storage_fee and storage_payoff" in page
    assert "payoff against sellers&#39; profit" in page


@pytest.mark.slow
@pytest.mark.long
def test_sellers_answer_at_each_value(command):
    table = command(f"{COMPARE} --vary commission=15,25 --answer --env period").split("against commission")[1]
    assert "answered payoff" in table
    low, high = (float(line.split()[-2]) for line in table.splitlines() if line[:2] in ("15", "25"))
    assert high - low == pytest.approx(10 * 6, rel=0.1)  # on six orders a period


@pytest.mark.parametrize("option", ["storage_fee", "storage_fee=1,,2", "=1"])
def test_a_malformed_option_is_refused(command, option):
    assert "KEY=A,B,C" in command(f"{COMPARE} --vary {option}", status=2)


@pytest.mark.slow
def test_a_function_that_ignores_the_market_is_refused_where_its_router_does_not_fit(command):
    Path("own.py").write_text("import agents\nstale = lambda: agents.load_pretrained(env='period')\n")
    options = "--env period --episodes 2 --baseline uniform --router own.py:stale --vary commission=20"
    assert "this variant of it differs" in " ".join(command(f"compare {options}", status=2).split())
