"""A user's routers, sellers, demand and audit rules, named as `module:attribute` or `file.py:attribute`.

Their files are read once, as a run begins. So edits reach no part of the run, and workers need no copy.
"""

import ast
import hashlib
import importlib.util
import inspect
import site
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple, cast

from alloc_env.router import Router
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.own_sellers import KIND_NAMES, KINDS
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.scenarios.user_code import Code
from alloc_env.support.errors import InputError
from alloc_env.support.sources import PACKAGES
from alloc_env.task import EnvKind, Task


class File(NamedTuple):
    path: Path  # from the snapshot's folder
    text: bytes

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.text).hexdigest()


@dataclass(frozen=True)
class Snapshot:
    """A module, and all that it imports from its own folder. A library has no `files`."""

    module: str
    folder: Path
    files: dict[str, File] = field(repr=False)  # by module
    digest: str | None  # of the module's own file
    from_script: object = None  # what is named in the running script, which cloudpickle sends whole

    @property
    def imports(self) -> dict[str, str]:
        """The digest of each further file."""
        further = sorted(file for name, file in self.files.items() if name != self.module)
        return {file.path.as_posix(): file.digest for file in further}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.files:
            return None
        loader = _Loader(name, str(self.folder.absolute() / self.files[name].path))
        loader.text = self.files[name].text
        return importlib.util.spec_from_file_location(name, loader.path, loader=loader)


class _Loader(SourceFileLoader):
    text: bytes

    def get_code(self, fullname: str | None) -> CodeType:
        return compile(self.text, self.path, "exec", dont_inherit=True)


def read_code(reference: str) -> Snapshot:
    """The code behind `module:attribute` or `file.py:attribute`. None of it is run."""
    source, _, attribute = reference.rpartition(":")
    if not source or not attribute:
        raise InputError(f"code is named as module:attribute or file.py:attribute, got {reference!r}")
    if source == "__main__":
        found = _attribute_of(sys.modules[source], reference)
        return Snapshot(source, Path(), {}, Code.of(found).sha256 or uuid.uuid4().hex, found)
    files: dict[str, File] = {}
    if source.endswith(".py"):
        path = Path(source).expanduser()
        folder = path.parent
        module = path.stem
        if not module.isidentifier() or _is_library(module):
            module = f"_router_{module.replace('.', '_')}"
        if path.is_file():
            _read_imports(module, File(Path(path.name), path.read_bytes()), folder, files)
    else:
        module = source
        folder = next(
            (each for each in map(Path, (*sys.path[:1], "", *sys.path)) if _read_module(module, each)), Path()
        )
        if file := _read_module(module, folder):
            _read_imports(module, file, folder, files)
    return Snapshot(module, folder, files, files[module].digest if files else None)


@contextmanager
def running(code: Snapshot | None) -> Iterator[None]:
    """Within, importing one of the code's modules runs it afresh. The user's own imports are put back."""
    if code is None:
        yield
        return
    for folder in map(str, (code.folder.absolute(), Path.cwd())):
        if folder not in sys.path:
            sys.path.append(folder)  # last, so that a folder named `agents` cannot replace ours
    loaded = {name: sys.modules.pop(name) for name in code.files if name in sys.modules}
    sys.meta_path.insert(0, code)
    try:
        yield
    finally:
        sys.meta_path.remove(code)
        sys.modules |= {
            name: each for name, each in loaded.items() if not isinstance(each.__loader__, _Loader)
        }


def _is_library(module: str) -> bool:
    """Libraries come before a user's files of the same name."""
    top = module.partition(".")[0]
    installed = PathFinder.find_spec(top, [*site.getsitepackages(), site.getusersitepackages()])
    return top in (*PACKAGES, *sys.stdlib_module_names) or bool(installed and installed.origin)


def _read_module(module: str, folder: Path) -> File | None:
    base = Path(*module.split("."))
    for path in (base / "__init__.py", Path(f"{base}.py")):
        if (folder / path).is_file() and not _is_library(module):
            return File(path, (folder / path).read_bytes())
    return None


def _read_imports(module: str, file: File, folder: Path, files: dict[str, File]) -> None:
    """Add the module to `files`, with its packages and all that it imports from `folder` anywhere."""
    files[module] = file
    package = module if file.path.name == "__init__.py" else module.rpartition(".")[0]
    if "." in module:  # its package may be a plain folder
        parent = module.rpartition(".")[0]
        if parent not in files:
            plain = File(Path(*parent.split("."), "__init__.py"), b"")
            _read_imports(parent, _read_module(parent, folder) or plain, folder, files)
    names = []
    with suppress(SyntaxError, ValueError):  # running it will say what is wrong
        for node in ast.walk(ast.parse(file.text)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                    names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    for name in names:
        if name not in files and (found := _read_module(name, folder)):
            _read_imports(name, found, folder, files)


def import_object(reference: str, code: Snapshot) -> object:
    """Whatever `reference` names. Call it while `running` the code."""
    source = reference.rpartition(":")[0]
    if source == "__main__":
        return code.from_script
    if source.endswith(".py") and not code.files:
        raise InputError(f"there is no file {source}")
    if not all(part.isidentifier() for part in source.split(".")) and not code.files:
        raise InputError(f"{source!r} is neither a module's name nor a .py file")
    try:
        module = importlib.import_module(code.module)
    except ModuleNotFoundError as error:
        if code.files:
            raise
        raise InputError(
            f"cannot import {source}: {error}. A path such as file.py:attribute works too"
        ) from None
    sys.modules[f"_router_{code.module}"] = module  # the name in what users pickled with 1.1
    return _attribute_of(module, reference)


def _attribute_of(module: object, reference: str) -> object:
    source, _, attribute = reference.rpartition(":")
    try:
        return attrgetter(attribute)(module)
    except AttributeError:
        raise InputError(f"{source} has no attribute {attribute!r}") from None


def import_router(reference: str, task: Task, code: Snapshot, seed: int | None = None) -> Router:
    """The router at `module:attribute` or `file.py:attribute`.

    A class or function there is called, with those of `scenario`, `env` and `allocation` that it takes. With
    `seed` it is a training function, and must take that too. Call it while `running` the code.
    """
    found = import_maker(reference, task, code, seed)()
    if not callable(getattr(found, "predict", None)):
        raise InputError(f"{reference} gives {found!r:.60}, which has no `predict` method")
    return cast(Router, found)


def import_maker(reference: str, task: Task, code: Snapshot, seed: int | None = None) -> Callable[[], object]:
    """The call that `import_router` makes, checked and not yet made."""
    found = import_object(reference, code)
    if not callable(found) or (hasattr(found, "predict") and not isinstance(found, type)):
        if seed is not None:
            raise InputError(f"{reference} should be a training function, and is {found!r:.60}")
        return lambda: found
    offered: dict[str, object] = {"scenario": task.scenario, "env": task.env, "allocation": task.allocation}
    signature = inspect.signature(found)
    takes_all = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
    arguments = {name: value for name, value in offered.items() if takes_all or name in signature.parameters}
    arguments |= {} if seed is None else {"seed": seed}
    try:
        signature.bind(**arguments)
    except TypeError as error:
        needs = "may only need" if seed is None else "must take seed, and may only need that,"
        raise InputError(f"{reference} {needs} scenario, env and allocation: {error}") from None
    return partial(found, **arguments)


def load_with_code(scenario: ScenarioLike, **parts: Any) -> Scenario:
    """`load_scenario`, where a part may also be named. Only such an argument imports code, never a file."""
    base = load_scenario(scenario)
    named = {
        role: _code(role, part, base)
        if isinstance(part, str) and not (role == "sellers" and part in KINDS)
        else part
        for role, part in parts.items()
    }
    return load_scenario(base, **named)


def scored_task(scenario: ScenarioLike, env: EnvKind, allocation: Allocation, parts: Parts) -> Task:
    """The task of these arguments. Of a replayed history it has the part that training never meets."""
    return Task(load_with_code(scenario, **parts).replaying("test"), env, allocation)


def _code(role: str, reference: str, scenario: Scenario) -> Code:
    if ":" not in reference:
        choices = f"{KIND_NAMES}, or " * (role == "sellers")
        raise InputError(f"{role} should be {choices}named as file.py:Name or module:Name, got {reference!r}")
    part = _Named(role, reference, scenario)
    if not callable(getattr(part.made, "act", None) if role == "sellers" else part.made):
        needed = "has no `act` method" if role == "sellers" else "cannot be called"
        raise InputError(f"{reference} gives {part.made!r:.60}, which {needed}")
    digest = part.files.digest
    if part.files.imports:
        digest = hashlib.sha256(f"{digest}{part.files.imports}".encode()).hexdigest()
    return Code(reference, digest, part)


class _Named:
    """It travels to other processes as the text of its files, and is made again there."""

    def __init__(self, role: str, reference: str, scenario: Scenario) -> None:
        self.role = role
        self.reference = reference
        self.scenario = scenario
        self.files = read_code(reference)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "made"}

    @cached_property
    def made(self) -> Any:
        """A class is called, and so is a function that makes sellers: with `scenario`, if it takes that."""
        with running(self.files):
            found: Any = import_object(self.reference, self.files)
            makes_sellers = self.role == "sellers" and callable(found) and not hasattr(found, "act")
            if not (isinstance(found, type) or makes_sellers):
                return found
            with Code(self.reference, None).blamed("the code"):
                takes = "scenario" in inspect.signature(found).parameters
                return found(scenario=self.scenario) if takes else found()

    def act(self, view: Any) -> Any:
        return self.made.act(view)

    def __call__(self, *arguments: Any) -> Any:
        return self.made(*arguments)
