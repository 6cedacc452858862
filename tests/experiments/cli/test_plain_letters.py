"""Commands print on streams that are not UTF-8."""

from pathlib import Path

import numpy as np
import pytest
import typer.main
from typer.testing import CliRunner

from experiments.cli import app
from experiments.logs.export import log_csv

each_encoding = pytest.mark.parametrize("encoding", ["cp1252", "ascii"])


@pytest.mark.slow
@each_encoding
def test_every_help_prints(encoding):
    for name in ("", *typer.main.get_command(app).commands):
        result = CliRunner(charset=encoding).invoke(app, f"{name} --help")
        assert (result.exit_code, "Usage" in result.stdout) == (0, True), name


@pytest.mark.slow
@each_encoding
@pytest.mark.usefixtures("command")
@pytest.mark.parametrize(
    ("line", "status", "shown"),
    [
        ("solve", 0, "sigma"),
        ("compare --scenario small.toml --env period --episodes 2", 0, "sigma_LB"),
        ("audit fair.csv", 0, "sigma"),
        ("audit unfair.csv", 1, "DongJing"),
        ("solve --scenario 東京.toml", 2, "DongJing.toml"),
    ],
)
@pytest.mark.long
def test_a_command_keeps_its_exit_status(encoding, line, status, shown):
    units = np.random.default_rng(0).poisson(20, (80, 1))
    Path("fair.csv").write_bytes(log_csv(units * [1, 1], ["a", "東京"]).encode())
    Path("unfair.csv").write_bytes(log_csv(units * [1, 3], ["a", "東京"]).encode())
    result = CliRunner(charset=encoding).invoke(app, line)
    assert result.exit_code == status, result.output
    assert shown in result.stdout + result.stderr


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [("utf-8", "σ ± é.toml"), ("cp1252", "sigma ± é.toml"), ("ascii", "sigma +- e.toml")],
)
def test_only_what_the_encoding_lacks_is_spelled_out(encoding, expected):
    result = CliRunner(charset=encoding).invoke(app, ["solve", "--scenario", "σ ± é.toml"])
    assert expected in result.stderr
