import json

import pytest
from typer.testing import CliRunner

from alloc_env import save_scenario
from experiments.cli import app


@pytest.fixture
def command(small, tmp_path, monkeypatch):
    """Runs a command line in an empty folder that holds `small.toml`, and checks its exit status."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    save_scenario(small, tmp_path / "small.toml")

    def invoke(line, *more, status=0):
        arguments = [*line.split(), *more]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == status, result.output
        if status == 2:
            return result.stderr
        return json.loads(result.stdout) if "--json" in arguments else result.stdout

    return invoke
