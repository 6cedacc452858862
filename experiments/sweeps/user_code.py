"""Notice that a user's router has been edited, so that a sweep does not show its old results."""

import hashlib
import importlib.util
import sys
import uuid
from importlib.machinery import PathFinder
from pathlib import Path


def code_digest(reference: str) -> str | None:
    """Of the one file that `module:attribute` names, which is not run. None if only workers have it.

    Code that has no file, as in a notebook, counts as new each time.
    """
    source = reference.rpartition(":")[0]
    file = source if source.endswith(".py") else _file_of(source)
    if file and Path(file).is_file():
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()
    return uuid.uuid4().hex if source in sys.modules else None


def _file_of(module: str) -> str | None:
    if module in sys.modules:
        return getattr(sys.modules[module], "__file__", None)
    top, *inner = module.split(".")
    if not top.isidentifier() or top == "__main__":
        return None
    spec = importlib.util.find_spec(top) or PathFinder.find_spec(top, [str(Path.cwd())])
    for name in inner:
        spec = spec and PathFinder.find_spec(name, list(spec.submodule_search_locations or ()))
    return spec.origin if spec else None
