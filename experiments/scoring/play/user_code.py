"""A user's code as it was at one moment. Running that, and not the files, ties a result to its digest."""

import ast
import hashlib
import importlib.util
import site
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

import psutil

from alloc_env.support.errors import InputError
from alloc_env.support.sources import PACKAGES

START_SECONDS = 1.0  # by which the system may understate when a process began

_appended: set[str] = set()  # to `sys.path`


class ChangedCodeError(InputError):
    """Code that cannot be run as it was read is no longer the same."""


class File(NamedTuple):
    path: str  # from the folder of the top-level module
    text: bytes

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.text).hexdigest()


@dataclass(frozen=True)
class Snapshot:
    """The module that `source` names, and all that it imports from its own folder, at any remove.

    A script, an installed library and this project cannot be run anew. They are only `watched`.
    """

    source: str  # a module's name, or a .py file
    module: str
    digest: str | None = None  # of the module's file; None if only workers have it
    files: dict[str, File] = field(default_factory=dict, repr=False)  # by module
    watched: bytes | None = field(default=None, repr=False)

    @property
    def imports(self) -> dict[str, str]:
        """The digest of each further file."""
        return {file.path: file.digest for name, file in sorted(self.files.items()) if name != self.module}


def read_code(reference: str) -> Snapshot:
    """The code behind `module:attribute` or `file.py:attribute`. None of it is run.

    Code that is loaded and has no file to match, as in a notebook, counts as new each time.
    """
    source = reference.rpartition(":")[0]
    if (path := _file_of(source)) is None:
        return Snapshot(source, source, uuid.uuid4().hex if source in sys.modules else None)
    text, root = path.read_bytes(), _root_of(source)
    digest = hashlib.sha256(text).hexdigest()
    if source.endswith(".py"):
        own = path.stem.isidentifier() and _is_own(path.stem, root)
        module = (
            path.stem
            if own and _within(root, path.stem) == path
            else f"_router_{path.stem.replace('.', '_')}"
        )
    elif path.suffix == ".py" and _is_own(source.partition(".")[0], root) and not _is_installed(path):
        module = source
    else:
        stale = source in sys.modules and _changed_since_start(path)
        return Snapshot(source, source, uuid.uuid4().hex if stale else digest, watched=text)
    files, waiting = {}, [(module, path)]
    while waiting:
        name, found = waiting.pop()
        if name not in files:
            file = files[name] = File(
                found.relative_to(root).as_posix(), text if found == path else found.read_bytes()
            )
            beside = {each: _within(root, each) for each in _imported(name, file)}
            waiting += [
                (each, at) for each, at in beside.items() if at and _is_own(each.partition(".")[0], root)
            ]
    return Snapshot(source, module, digest, files)


@contextmanager
def running(code: Snapshot | None) -> Iterator[None]:
    """Within, importing one of the code's modules runs it afresh, as it was read.

    Modules that the user imported are kept if none has changed since, and are put back in any case.
    """
    if code is None:
        yield
        return
    if code.watched is not None and (path := _file_of(code.source)) and path.read_bytes() != code.watched:
        raise ChangedCodeError(
            f"{path} has changed since the run began, or differs on this machine: run it again"
        )
    root = _root_of(code.source)
    for folder in map(str, (root, Path.cwd())):
        if folder not in sys.path:
            _appended.add(folder)
            sys.path.append(folder)  # last, so that a folder named `agents` cannot replace ours
    importlib.invalidate_caches()
    names = {package for name in code.files for package in _with_packages(name)}
    loaded = {name: sys.modules[name] for name in names & sys.modules.keys()}
    theirs = {name: module for name, module in loaded.items() if not _is_served(module)}
    current = all(_is_current(module, root, code.files.get(name)) for name, module in theirs.items())
    for name in loaded:
        if not (current and name in theirs) or (name == code.module and code.source.endswith(".py")):
            del sys.modules[name]
    sys.meta_path.insert(0, finder := _Finder(code, root))
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        sys.modules.update(theirs)


class _Loader(SourceFileLoader):
    """It passes by Python's cache of bytecode too, which misses an edit within the same second."""

    text: bytes

    def get_code(self, fullname: str | None) -> CodeType:
        return compile(self.text, self.path, "exec", dont_inherit=True)


class _Finder(NamedTuple):
    code: Snapshot
    root: Path

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if file := self.code.files.get(name):
            loader = _Loader(name, str(self.root / file.path))
            loader.text = file.text
            return importlib.util.spec_from_file_location(name, loader.path, loader=loader)
        if not any(name in _with_packages(each) for each in self.code.files):
            return None
        folder = ModuleSpec(name, None, is_package=True)  # without an `__init__.py`
        folder.submodule_search_locations = [str(self.root.joinpath(*name.split(".")))]
        folder.loader_state = _Finder
        return folder


def _is_served(module: Any) -> bool:
    spec = getattr(module, "__spec__", None)
    return spec is not None and (isinstance(spec.loader, _Loader) or spec.loader_state is _Finder)


def _is_current(module: Any, root: Path, file: File | None) -> bool:
    if file is None:
        return True
    path = root / file.path
    same = getattr(module, "__file__", None) == str(path) and path.is_file()
    return same and not _changed_since_start(path) and path.read_bytes() == file.text


def _changed_since_start(path: Path) -> bool:
    status = path.stat()
    return bool(max(status.st_mtime, status.st_ctime) > psutil.Process().create_time() + START_SECONDS)


def _imported(name: str, file: File) -> set[str]:
    """Every name that may be a module which this one needs, inside functions too."""
    package = name if file.path.endswith("__init__.py") else name.rpartition(".")[0]
    names = [name]
    with suppress(SyntaxError, ValueError):  # running it will say what is wrong
        for node in ast.walk(ast.parse(file.text)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                    names += [f"{base}.{alias.name}" for alias in node.names]
    return {package for each in names for package in _with_packages(each)}


def _with_packages(name: str) -> list[str]:
    parts = name.split(".")
    return [".".join(parts[:stop]) for stop in range(1, len(parts) + 1)]


def _within(root: Path, module: str) -> Path | None:
    base = root.joinpath(*module.split("."))
    return next((path for path in (base / "__init__.py", Path(f"{base}.py")) if path.is_file()), None)


def _is_own(top: str, root: Path) -> bool:
    """Whether a top-level name means what lies in `root`. Libraries come before a user's files."""
    if top in (*PACKAGES, "__main__", *sys.stdlib_module_names):
        return False
    spec = _spec_of(top)
    place = spec and spec.origin and Path(spec.origin)
    return not place or place == _within(root, top) or not _is_installed(place)


def _is_installed(path: Path) -> bool:
    return any(map(path.is_relative_to, (*site.getsitepackages(), site.getusersitepackages())))


def _spec_of(top: str) -> ModuleSpec | None:
    """Where an import would find it now, whatever is loaded and whichever routers' folders were met."""
    finders = [finder for finder in sys.meta_path if not isinstance(finder, _Finder)]
    found = next(filter(None, (finder.find_spec(top, None) for finder in finders)), None)
    fixed = found and (
        top in PACKAGES or top in sys.stdlib_module_names or _is_installed(Path(found.origin or ""))
    )
    path = [folder for folder in sys.path if folder not in _appended]
    return found if fixed else PathFinder.find_spec(top, [*path, str(Path.cwd())]) or found


def _root_of(source: str) -> Path:
    """The folder of the file, or of the top-level module."""
    if source.endswith(".py"):
        return Path(source).expanduser().absolute().parent
    top, path = source.partition(".")[0], _file_of(source)
    if path is None or top == "__main__":
        return Path.cwd()
    return path.parents[source.count(".") + (path.name == "__init__.py")]


def _file_of(source: str) -> Path | None:
    top, *inner = source.split(".")
    if source.endswith(".py"):
        file: str | Path | None = Path(source).expanduser()
    elif source in sys.modules and not _is_served(sys.modules[source]):
        file = getattr(sys.modules[source], "__file__", None)
    elif top.isidentifier() and top != "__main__":
        importlib.invalidate_caches()
        spec = _spec_of(top)
        for name in inner:
            spec = spec and PathFinder.find_spec(name, list(spec.submodule_search_locations or ()))
        file = spec.origin if spec else None
    else:
        file = None
    return Path(file).absolute() if file and Path(file).is_file() else None
