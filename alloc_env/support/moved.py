"""Keep the paths of modules that have moved. Users' programs import them, and their pickles name them."""

import importlib
import sys
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED: dict[str, str] = {}  # from each earlier path to today's


def keep_paths(package: str, moves: Mapping[str, str]) -> None:
    """Let each key, a path in the package, import the module at its value, there or by its whole path."""
    if not MOVED:
        sys.meta_path.append(_Finder())
    for old, new in moves.items():
        MOVED[f"{package}.{old}"] = (
            new if new.startswith(("alloc_env.", "experiments.")) else f"{package}.{new}"
        )


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        """An import gives whatever its loader leaves under the name, so both paths are one module."""
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
