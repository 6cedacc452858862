from pathlib import Path

import pytest

import experiments
import experiments.scoring.varying  # before what it imports is taken away
from alloc_env.support.errors import InputError

SMALL = "--scenario small.toml --env period --baseline uniform"


@pytest.mark.parametrize(
    ("line", "mine", "work"),
    [
        (f"compare {SMALL} --out .", "report.html", "scoring.ranking.comparison.compare"),
        (f"compare {SMALL} --export-logs --out .", "log-uniform.csv", "scoring.ranking.comparison.compare"),
        (f"compare {SMALL} --vary storage_fee=2,3 --out .", "varied.png", "scoring.varying.vary"),
        (f"watch {SMALL} --out page.html", "page.html", "viewer.playing.watch"),
        ("demo --out .", "payoff.png", "reproduction.demo.run_demo"),
        ("reproduce --out .", "adopters.png", "reproduction.paper.SECTIONS"),
        ("fit sales.csv --out shop.toml", "shop-fit.png", "fitting.demand_fit.fit_demand"),
        ("audit log.csv --within city --out a.html", "a-groups.csv", "logs.log_audit.audit_log"),
    ],
)
def test_a_command_refuses_a_users_file_before_its_work(command, monkeypatch, line, mine, work):
    monkeypatch.setattr(f"experiments.{work}", None)
    Path(mine).write_text("mine")
    assert mine in command(line, status=2)
    assert Path(mine).read_text() == "mine"


@pytest.mark.slow
def test_python_keeps_a_users_file_too(small, tmp_path):
    (page := tmp_path / "report.html").write_text("mine")
    board = experiments.compare(small, env="period", episodes=2, baselines=["uniform"])
    with pytest.raises(InputError, match="not written by alloc-env"):
        experiments.write_report(board, tmp_path)
    with pytest.raises(InputError, match="not written by alloc-env"):
        experiments.watch(small, env="period").save(page)
    assert list(tmp_path.iterdir()) == [page]
    assert page.read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize(("line", "key"), [("compare --episodes 2 --no-answer", "report"), ("watch", "page")])
@pytest.mark.long
def test_other_sellers_get_another_default_output(command, line, key):
    usual, adaptive, again = (
        command(f"{line} {SMALL} {sellers} --json")[key] for sellers in ("", "--sellers adaptive", "")
    )
    assert usual == again != adaptive
    assert Path(usual).read_bytes() != Path(adaptive).read_bytes()
