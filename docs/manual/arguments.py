"""What the reference says of each argument and field.

A docstring describes arguments under `Args:`, and fields under `Attributes:` or in a comment that ends their
line. Arguments that mean the same everywhere are described once, in `COMMON`.
"""

import dataclasses
import inspect
import re
import typing
from typing import Any

from pydantic import BaseModel

from alloc_env.support.sources import PACKAGES

COMMON = {
    "scenario": "The market: a built-in scenario's name, the path of a scenario file, or a `Scenario`.",
    "env": 'What a step routes: one order (`"order"`) or the demand of a period (`"period"`).',
    "allocation": '`"orders"` for whole orders, or by period `"signed"`, which allows negative amounts.',
    "sellers": (
        'Replaces the scenario\'s sellers: `"normal-rule"`, `"informed"`, `"adaptive"` or a `SellerPolicy`. '
        "A mapping by name or index, or a list with None for the others, replaces only some."
    ),
    "demand": "Replaces the scenario's demand: `draw(rng, periods)` gives each period's orders.",
    "audit_rule": "Replaces the audit's test: `rule(counts)` is true for a violation.",
    "wrap": "A function from an environment to the one that a Stable-Baselines3 model was trained in.",
    "progress": "A function of a label and the fraction done; or, where a bool is taken, whether to show it.",
    "workers": "The number of processes, by default one for each core. It changes no result.",
    "episodes": "The number of episodes to play.",
    "figures": '`"pdf"`, `"svg"` or `"png"`, to write each figure as a file too.',
    "render_mode": 'What `render()` gives: text (`"ansi"`) or a picture (`"rgb_array"`).',
    "num_envs": "The number of copies of the market that step together.",
    "observation": "One observation of the environment, or a batch of them.",
    "state": "What the last call returned beside its actions, or None at first.",
    "episode_start": "For each row of the batch, whether its episode has just begun.",
    "deterministic": "Whether to take the likeliest action, if the router has one. Scores pass False.",
    "action_masks": "For each seller, whether it has room for the order.",
    "view": "What it sees, by name: an `Observation` for a router, and a `SellerView` for sellers.",
}
SECTION = re.compile(r"^(?:Args|Attributes):\n((?: +.*\n?|\n(?= ))+)", re.MULTILINE)
ENTRY = re.compile(r"^    ((?:\*{0,2}\w+, )*\*{0,2}\w+): (.*(?:\n     .*)*)", re.MULTILINE)
COMMENT = re.compile(r"^    (\w+): .*  # (?!type:|noqa)(.*)", re.MULTILINE)


def is_ours(thing: Any) -> bool:
    return str(getattr(thing, "__module__", "")).partition(".")[0] in PACKAGES


def descriptions(thing: Any) -> dict[str, str | None]:
    """Each argument of a function, or argument or field of a class, with its description if it has one."""
    own = _written(thing)
    common = {} if _fields(thing) else COMMON  # a field called `sellers` is no such argument
    names = _fields(thing) or _parameters(thing)
    return {name: own.get(name) or common.get(name) for name in (*names, *own)}


def without_sections(docstring: str) -> str:
    return SECTION.sub("", docstring)


def _fields(thing: Any) -> list[str]:
    if not inspect.isclass(thing):
        return []
    if issubclass(thing, BaseModel):
        return list(thing.model_fields)
    if dataclasses.is_dataclass(thing):
        return [field.name for field in dataclasses.fields(thing) if field.name[0] != "_"]
    if typing.is_typeddict(thing):
        return list(thing.__annotations__)
    return list(getattr(thing, "_fields", ()))


def _parameters(thing: Any) -> list[str]:
    """Those of its signature, in which `**options: Unpack[Options]` stands for the keys of `Options`."""
    function = thing.__init__ if inspect.isclass(thing) else thing
    if not is_ours(function) or typing.Protocol in getattr(thing, "__bases__", ()):
        return []
    names = []
    for name, parameter in inspect.signature(function).parameters.items():
        if options := _unpacked(parameter):
            names += _fields(options)
        elif name not in ("self", "cls") and name[0] != "_":
            names.append(name)
    return names


def _unpacked(parameter: inspect.Parameter) -> Any:
    is_unpacked = typing.get_origin(parameter.annotation) is typing.Unpack
    return typing.get_args(parameter.annotation)[0] if is_unpacked else None


def _written(thing: Any) -> dict[str, str]:
    """What its source says. A class inherits what its bases say of its arguments."""
    function = thing.__init__ if inspect.isclass(thing) else thing
    parameters = inspect.signature(function).parameters.values() if is_ours(function) else ()
    bases = thing.__mro__[:0:-1] if inspect.isclass(thing) else ()
    wanted = _fields(thing) or _parameters(thing)
    inherited = {}
    for source in (*filter(None, map(_unpacked, parameters)), *bases, *getattr(thing, "__orig_bases__", ())):
        if is_ours(source) and inspect.isclass(source):
            inherited |= {name: text for name, text in _written(source).items() if name in wanted}
    own = dict(COMMENT.findall(inspect.getsource(thing))) if _fields(thing) else {}
    for section in SECTION.findall(inspect.cleandoc(thing.__doc__ or "")):
        for names, text in ENTRY.findall(section):
            own |= {name.lstrip("*"): " ".join(text.split()) for name in names.split(", ")}
    return inherited | own
