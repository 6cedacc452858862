import subprocess
import sys
from importlib.resources import files

import pytest

from alloc_env.support.sources import PACKAGES


@pytest.mark.parametrize("package", PACKAGES)
def test_every_exported_name_exists(package):
    module = __import__(package)
    assert module.__all__
    assert all(getattr(module, name) is not None for name in module.__all__)
    assert (files(package) / "py.typed").is_file()


def test_the_command_line_starts_without_the_heavy_libraries():
    program = "import sys, experiments.cli; print(*{'numpy', 'numba', 'torch', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []
