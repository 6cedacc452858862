"""Exit status 1 is a finding, never a crash."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

from experiments.cli import app

ROOT = Path(__file__).parents[3]


@pytest.mark.usefixtures("command")
@pytest.mark.parametrize(
    "fault", ["1 / 0", "sys.exit(0)", "sys.exit(1)", "sys.exit('no')", "input()", "raise GeneratorExit"]
)
def test_a_crash_in_a_users_router_shows_its_place_and_has_a_status_of_its_own(fault):
    Path("broken.py").write_text(f"import sys\ndef router():\n    {fault}\n")
    result = CliRunner().invoke(app, "compare --scenario small.toml --router broken.py:router")
    assert result.exit_code == 3
    assert 'broken.py", line 3' in result.stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="a closed pipe is another error there")
@pytest.mark.parametrize("line", ["--help", "solve --help", "solve --json"])
def test_a_closed_pipe_ends_a_command_quietly(line):
    reader, writer = os.pipe()
    os.close(reader)
    program = [sys.executable, "-c", "from experiments.cli import main; main()", *line.split()]
    with os.fdopen(writer) as closed:
        done = subprocess.run(program, stdout=closed, stderr=subprocess.PIPE, cwd=ROOT)
    assert (done.returncode, done.stderr) == (141, b"")


def test_version_prints_that_of_the_project(command):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert command("--version") == f"alloc-env {project['version']}\n"


@pytest.mark.slow
def test_what_users_code_prints_stays_out_of_the_json(command):
    Path("loud.py").write_text("from baselines import Uniform\nprint('loading')\n")
    line = "compare --scenario small.toml --router loud.py:Uniform --baseline random --episodes 1 --json"
    assert {row["name"] for row in command(line)["routers"]} == {"loud.py:Uniform", "random"}
