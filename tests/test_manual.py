"""The manual's reference has every public name, and each says what it is."""

import inspect
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import gymnasium as gym
import pytest

from docs.manual import reference
from docs.manual.arguments import descriptions
from docs.manual.missing import undescribed

ROOT = Path(__file__).parents[1]
PACKAGES = ("alloc_env", "baselines", "agents", "experiments")
MODULES = (*PACKAGES, "alloc_env.theory", "alloc_env.wrappers")


def promised():
    """Exported names, environments, and whatever the pages import."""
    names = {f"{module}.{name}" for module in MODULES for name in import_module(module).__all__}
    for spec in gym.registry.values():
        if spec.id.startswith("AllocEnv/"):
            names |= {
                point.replace(":", ".") for point in (spec.entry_point, spec.vector_entry_point) if point
            }
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for module, imported in re.findall(
            r"^from ([\w.]+) import ([\w, ]+)$", page.read_text("utf-8"), re.M
        ):
            if module.startswith(PACKAGES):
                names |= {f"{module}.{name.split()[0]}" for name in imported.split(",")}
    assert len(names) > 80
    return names


def test_every_public_name_has_an_entry():
    entries = re.findall(r"^\.\. auto\w+:: (\S+)$", "".join(reference.pages().values()), re.MULTILINE)
    missing = sorted(promised() - set(entries))
    assert not missing, f"add {missing} to `__all__` of their modules"


def test_every_entry_has_a_docstring_of_its_own():
    things = {name: thing for name, thing in reference.everything().items() if callable(thing)}
    # A dataclass or a named tuple without one gets its signature instead.
    bare = [
        n
        for n, thing in things.items()
        if not thing.__doc__ or thing.__doc__.startswith(f"{thing.__name__}(")
    ]
    assert not bare, f"write docstrings for {bare}"


def test_every_argument_and_field_of_a_public_name_is_described():
    assert undescribed() == {}


def test_a_description_comes_from_the_docstring_or_else_from_the_common_ones():
    def play(scenario, env, first, last, seed):
        """Play.

        Args:
            env: What to
                wrap.
            first, last: Periods.
        """

    play.__module__ = "experiments"
    found = descriptions(play)
    assert found.pop("scenario").startswith("The market")
    assert found == {"env": "What to wrap.", "first": "Periods.", "last": "Periods.", "seed": None}


@pytest.mark.parametrize("name", reference.environments())
def test_an_environment_gives_its_actions_observations_reward_and_ending(name):
    text = inspect.getdoc(gym.envs.registration.load_env_creator(gym.spec(name).entry_point))
    sections = re.findall(r"\n\n(\w+): \S", text)
    assert sections[:4] == ["Actions", "Observations", "Reward", "Ending"], "see OrderRoutingEnv's docstring"


@pytest.mark.slow
@pytest.mark.long
def test_the_built_manual_has_every_page_and_public_name(tmp_path):
    from sphinx.util.inventory import InventoryFile

    subprocess.run(
        [sys.executable, "-m", "sphinx", "--quiet", "-W", "-c", ROOT / "docs", ROOT, tmp_path], check=True
    )
    built = InventoryFile.loads((tmp_path / "objects.inv").read_bytes(), uri="").data
    assert (
        promised() - {name for kind, names in built.items() if kind.startswith("py:") for name in names}
        == set()
    )
    assert {f"docs/{page.stem}" for page in ROOT.glob("docs/*.md")} <= built["std:doc"].keys()
    page = (tmp_path / "docs/reference/experiments.html").read_text("utf-8")
    for description in ("net of fines", "Chooses the demand", "Replaces the audit"):  # field, own, common
        assert description in page
    front = (tmp_path / "index.html").read_text("utf-8")
    captions = re.findall(r'class="caption-text">(\w+)<', front)
    assert captions == ["Introduction", "Environments", "Tutorials", "Reference", "Development"]
    assert "alloc_env.envs.single.OrderRoutingEnv.history" in built["py:method"]
