"""The API reference: a page for the environments, and one for each public module.

A module is public if it is one of the four packages or of `FURTHER`, if such a module exports it, or if a
page or an example imports from it. Its names are its `__all__`, or else the classes and functions
that it defines.
"""

import inspect
import re
import shutil
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium
from pydantic import BaseModel

from alloc_env.support.sources import PACKAGES
from docs.manual.arguments import descriptions, is_ours, without_sections

if TYPE_CHECKING:
    from sphinx.application import Sphinx

ROOT = Path(__file__).parents[2]
FURTHER = ("alloc_env.task", "baselines.exploits")
PARTS = {  # classes that users meet inside a scenario or a result, and need not import
    "Scenario settings": {
        "alloc_env.scenarios.scenario": (
            "Platform Warehouse HiddenCosts Behaviour Seller Announcement Audit Episode"
        ),
        "alloc_env.scenarios.demand": "Demand Replay Shifts",
    },
    "Results and records": {
        "agents.runs": "Run Score",
        "experiments.backtests.outcomes": "Backtest",
        "experiments.fitting.demand_fit": "DemandFit",
        "experiments.logs.log_audit": "GroupAudit",
        "experiments.logs.seller_audit": "LogAudit",
        "experiments.sweeps.running": "Sweep",
    },
}


def public_names() -> dict[str, dict[str, Any]]:
    """Each public module's objects, by their full names."""
    shown = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.py")]
    text = "\n".join(path.read_text(encoding="utf-8") for path in shown)
    imported = re.findall(r"^from ([\w.]+) import", text, re.MULTILINE)
    waiting = [*PACKAGES, *FURTHER, *(module for module in imported if module.partition(".")[0] in PACKAGES)]
    found: dict[str, dict[str, Any]] = {}
    while waiting:
        module = import_module(waiting.pop())
        defined = [
            name
            for name, thing in vars(module).items()
            if callable(thing) and getattr(thing, "__module__", None) == module.__name__ and name[0] != "_"
        ]
        things = {f"{module.__name__}.{n}": getattr(module, n) for n in getattr(module, "__all__", defined)}
        found[module.__name__] = {
            name: thing for name, thing in things.items() if not inspect.ismodule(thing)
        }
        waiting += [thing.__name__ for thing in things.values() if inspect.ismodule(thing)]
    return dict(sorted(found.items()))


def environments() -> dict[str, dict[str, Any]]:
    """Each registered id's single and vector classes, by their full names."""
    specs = [spec for spec in gymnasium.registry.values() if spec.namespace == "AllocEnv"]
    points = {spec.id: filter(None, (spec.entry_point, spec.vector_entry_point)) for spec in specs}
    load = gymnasium.envs.registration.load_env_creator
    return {name: {point.replace(":", "."): load(point) for point in each} for name, each in points.items()}


def parts() -> dict[str, dict[str, Any]]:
    """The classes of each group of `PARTS`, by their full names."""
    return {
        title: {
            f"{module}.{name}": getattr(import_module(module), name)
            for module, names in modules.items()
            for name in names.split()
        }
        for title, modules in PARTS.items()
    }


def everything() -> dict[str, Any]:
    groups = (*public_names().values(), *environments().values(), *parts().values())
    return {name: thing for group in groups for name, thing in group.items()}


def pages() -> dict[str, str]:
    """The text of each page, by its file's name. They sort with the environments first."""
    sections = [_heading(name, "-") + _entries(classes) for name, classes in environments().items()]
    introduction = "These pages describe every public name, with its arguments.\n\n"
    contents = ".. toctree::\n   :glob:\n   :maxdepth: 1\n\n   *\n"
    found = {
        "index.rst": _heading("API reference", "=") + introduction + contents,
        "0-environments.rst": _heading("Environments by id", "=") + "".join(sections),
    }
    for place, (title, classes) in enumerate(parts().items(), start=1):
        found[f"{place}-parts.rst"] = _heading(title, "=") + _entries(classes)
    for module, things in public_names().items():
        found[f"{module}.rst"] = _heading(module, "=") + f".. automodule:: {module}\n\n" + _entries(things)
    return found


def _heading(text: str, rule: str) -> str:
    return f"{text}\n{rule * len(text)}\n\n"


def _entries(things: dict[str, Any]) -> str:
    entries = []
    for name, thing in sorted(things.items(), key=lambda entry: entry[0].lower()):
        kind = "class" if inspect.isclass(thing) else "function" if callable(thing) else "data"
        options = ("members", "inherited-members", "undoc-members") if kind == "class" else ()
        entries += [f".. auto{kind}:: {name}", *(f"   :{option}:" for option in options), ""]
    return "\n".join([*entries, ""])


def _skip(app: "Sphinx", what: str, name: str, *_: Any) -> bool | None:
    """Members that only Gymnasium, SB3 or pydantic define are in their manuals."""
    document = app.env.current_document
    if what != "class":
        return None
    owner = getattr(import_module(document.autodoc_module), document.autodoc_class)
    bases = [base for base in owner.__mro__ if is_ours(base)]
    defined = any(name in vars(base) or name in inspect.get_annotations(base) for base in bases)
    return not defined or name.startswith(("_", "model_"))


def _write(app: "Sphinx") -> None:
    folder = ROOT / "docs" / "reference"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, text in pages().items():
        (folder / name).write_text(text, encoding="utf-8")


def _describe(app: "Sphinx", what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """List the arguments or fields under the text. Outside code, | and * are mathematics, not markup."""
    text = without_sections("\n".join(lines))
    if what in ("class", "function", "method") and is_ours(thing):
        listed = [f"- `{name}`: {said}" for name, said in descriptions(thing).items() if said]
        text = "\n".join([text, "", *listed, ""])
    text = re.sub(r"(`[^`]*`)|([*|])", lambda found: found[1] or f"\\{found[2]}", text)
    lines[:] = text.split("\n")


def _shorten(app: "Sphinx", what: str, name: str, thing: Any, *_: Any) -> tuple[str, None] | None:
    """Settings list their fields below, so their signature need not."""
    return ("(**settings)", None) if what == "class" and issubclass(thing, BaseModel) else None


def setup(app: "Sphinx") -> None:
    app.connect("builder-inited", _write)
    app.connect("autodoc-skip-member", _skip)
    app.connect("autodoc-process-docstring", _describe)
    app.connect("autodoc-process-signature", _shorten)
