from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agents
from alloc_env import LiveRouter

NAMES = ["North", "[bold]South", "West", "East"]
COSTS = {
    "holding": [0.6, 0.8, 0.7, 0.9],
    "backorder": [12, 9, 10, 11],
    "fulfillment": [24.5, 24.4, 24.6, 24.3],
}


def write_orders(names, days=120):
    """The first seller gets 55 % of the orders, and the others 15 % each."""
    rng = np.random.default_rng(0)
    dates = pd.date_range("2025-01-01", periods=days).repeat(rng.poisson(12, days))
    orders = pd.DataFrame(
        {"date": dates, "seller": rng.choice(names, len(dates), p=[0.55, 0.15, 0.15, 0.15])}
    )
    orders.to_csv("orders.csv", index=False)
    return orders


def test_it_takes_routers_as_compare_does_and_the_readers_options(command):
    orders = write_orders(NAMES)
    Path("own").mkdir()
    Path("own", "mine.py").write_text("from baselines import Lottery as Mine")
    line = "backtest orders.csv --scenario small.toml --episodes 2 --router own/mine.py:Mine --end 2025-03-01"
    result = command(f"{line} --baseline random --json")
    assert (result["periods"], result["units"]) == (60, (orders["date"] <= "2025-03-01").sum())
    assert {row["name"] for row in result["routers"]} == {"logged", "uniform", "random", "own/mine.py:Mine"}
    shown = command(f"{line} --sellers adaptive")
    assert "sellers' reactions are simulated" in shown
    assert '"[bold]South" is 1' in shown
    assert "has 3 sellers" in command(f"{line} --exclude West", status=2)


@pytest.mark.long
def test_from_a_log_through_fit_train_and_backtest_to_live_routing_and_audit(command):
    orders = write_orders(NAMES)
    pd.DataFrame({"seller": NAMES} | COSTS).to_csv("costs.csv", index=False)
    assert command("audit orders.csv --json", status=1)["verdict"] == "violation"
    command("fit orders.csv --sellers costs.csv --order 0 0")
    command("train --scenario orders.toml --algorithm search --steps 200000 --out run")
    result = command("backtest orders.csv --scenario orders.toml --agent run --episodes 4 --json")
    rows = {row["name"]: row for row in result["routers"]}
    assert (rows["logged"]["verdict"], rows["run"]["rank"]) == ("violation", 1)
    assert rows["run"]["payoff_ci"][0] > rows["uniform"]["payoff_ci"][1]

    live, given = LiveRouter(agents.load_router("run"), "orders.toml", log="live.csv"), []
    for day, (_, ids) in enumerate(orders.groupby("date").groups.items()):
        given += map(live.route, ids)
        live.close_period()
        if day % 50 == 0:
            live.save("shop.live")
            live = LiveRouter.load(Path("shop.live"), agents.load_router("run"))
    audit = command("audit live.csv --json")
    assert audit["verdict"] != "violation"
    assert {row["name"]: row["units"] for row in audit["sellers"]} == pd.Series(
        given
    ).value_counts().to_dict()
