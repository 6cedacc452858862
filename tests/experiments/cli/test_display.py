import io
import re
import sys
from dataclasses import replace

import pytest

from baselines import Uniform
from experiments import compare
from experiments.cli.terminal import show_result, show_table

HEADER = ["", "router", *(f"σ of figure {k}" for k in range(9))]
ROWS = [
    [rank, name, *(f"{rank},{k}00.25 ± 0.{k}{rank}" for k in range(9))]
    for rank, name in (("1", "[bold]" + "long" * 12), ("2", "uniform"))
]


def printed(monkeypatch, encoding, terminal, width=80, show=lambda: show_table([HEADER, *ROWS], labels=2)):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    stream.isatty = lambda: terminal
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setattr(sys, "stdout", stream)
    show()
    return re.sub(r"\x1b\[[0-9;]*m", "", stream.buffer.getvalue().decode(encoding)).splitlines()


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_narrow_terminal_gets_every_figure_whole_beside_its_router(monkeypatch, encoding):
    lines = printed(monkeypatch, encoding, terminal=True)
    assert max(map(len, lines)) <= 80
    for _, name, *figures in ROWS:
        assert all(any(name[:10] in line and figure in line for line in lines) for figure in figures)


def test_a_log_gets_one_line_a_row_and_straight_columns_in_any_encoding(monkeypatch):
    header, _, *rows = filter(None, printed(monkeypatch, "ascii", terminal=False))
    assert [[cell.strip() for cell in line.split("|")] for line in rows] == [
        [cell.replace("±", "+-") for cell in row] for row in ROWS
    ]
    assert len({line.rindex("|") for line in (header, *rows)}) == 1


@pytest.mark.parametrize(("width", "split"), [(80, True), (160, False)])
def test_a_leaderboard_fits_with_its_flags_and_reasons(monkeypatch, small, width, split):
    board = compare(small, {"a-router-with-a-long-name": Uniform(small)}, episodes=2, baselines=["uniform"])
    mine, reason = board.results[0], "it is " + "1.5 % " * 40 + "off"
    flagged = replace(mine.evaluation, uses_tolerance=True, misconduct=reason)
    board = replace(board, results=[replace(mine, evaluation=flagged), board.results[1]])
    lines = printed(monkeypatch, "utf-8", True, width, lambda: show_result(board))
    assert max(map(len, lines)) <= width
    headers = [line for line in lines if line.split()[:1] == ["router"]]
    assert (len(headers) > 1) == split
    assert all(any(title in line for line in headers) for title in board.rows()[0])
    assert any("a-router" in line and "uses tolerance" in line for line in lines)
    assert reason in " ".join(" ".join(lines).split())
    assert not any(line.lstrip().startswith("%") for line in lines)
