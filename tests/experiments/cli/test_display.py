import io
import re
import sys

import pytest

from experiments.cli.display import show_table

HEADER = ["", "router", *(f"σ of figure {k}" for k in range(9))]
ROWS = [
    [rank, name, *(f"{rank},{k}00.25 ± 0.{k}{rank}" for k in range(9))]
    for rank, name in (("1", "[bold]" + "long" * 12), ("2", "uniform"))
]


def printed(monkeypatch, encoding, terminal):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    stream.isatty = lambda: terminal
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys, "stdout", stream)
    show_table([HEADER, *ROWS], labels=2)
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
        [cell.replace("±", "+/-") for cell in row] for row in ROWS
    ]
    assert len({line.rindex("|") for line in (header, *rows)}) == 1
