"""Code that a user names as `module:attribute` or `file.py:attribute`, read once as a run begins.

So edits reach no part of the run, a stored result has the digest of the text that made it, and workers need
no copy of the files. Python's own loaders would read the disk again, or stale bytecode.
"""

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
from operator import attrgetter
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

from alloc_env.scenarios.user_code import Code
from alloc_env.support.errors import InputError
from alloc_env.support.sources import PACKAGES


class File(NamedTuple):
    path: Path  # from the snapshot's folder
    text: bytes

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.text).hexdigest()


@dataclass(frozen=True)
class Snapshot:
    """A module, and all that it imports from its own folder. A library has no `files`."""

    reference: str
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

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name not in self.files:
            return None
        loader = _Loader(name, str(self.folder.absolute() / self.files[name].path))
        loader.text = self.files[name].text
        return importlib.util.spec_from_file_location(name, loader.path, loader=loader)

    def load(self) -> Any:
        """Whatever the reference names. Call it while `running` the code."""
        if self.module == "__main__":
            return self.from_script
        source = self.reference.rpartition(":")[0]
        if not self.files:
            if source.endswith(".py"):
                raise InputError(f"there is no file {source}")
            if not all(map(str.isidentifier, source.split("."))):
                raise InputError(f"{source!r} is neither a module's name nor a .py file")
        try:
            module = importlib.import_module(self.module)
        except ModuleNotFoundError as error:
            if self.files:
                raise
            raise InputError(
                f"cannot import {source}: {error}. A path such as file.py:attribute works too"
            ) from None
        sys.modules[f"_router_{self.module}"] = module  # the name in what users pickled with 1.1
        return _attribute_of(module, self.reference)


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
        return Snapshot(reference, source, Path(), {}, Code.of(found).sha256 or uuid.uuid4().hex, found)
    if source.endswith(".py"):
        path = Path(source).expanduser()
        folder = path.parent
        module = path.stem
        if not module.isidentifier() or _is_library(module):
            module = f"_router_{module.replace('.', '_')}"
        file = File(Path(path.name), path.read_bytes()) if path.is_file() else None
    else:
        module = source
        folders = map(Path, (*sys.path[:1], "", *sys.path))
        folder = next((each for each in folders if _read_module(module, each)), Path())
        file = _read_module(module, folder)
    files: dict[str, File] = {}
    if file:
        _read_imports(module, file, folder, files)
    return Snapshot(reference, module, folder, files, file and file.digest)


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
    parent = module.rpartition(".")[0]
    if parent and parent not in files:
        plain_folder = File(Path(*parent.split("."), "__init__.py"), b"")
        _read_imports(parent, _read_module(parent, folder) or plain_folder, folder, files)
    for name in _imported(file.text, module if file.path.name == "__init__.py" else parent):
        found = _read_module(name, folder)
        if found and name not in files:
            _read_imports(name, found, folder, files)


def _imported(text: bytes, package: str) -> Iterator[str]:
    """Every name that an import in the text may mean as a module."""
    with suppress(SyntaxError, ValueError):  # running it will say what is wrong
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                    yield base
                    yield from (f"{base}.{alias.name}" for alias in node.names)


def _attribute_of(module: object, reference: str) -> object:
    source, _, attribute = reference.rpartition(":")
    try:
        return attrgetter(attribute)(module)
    except AttributeError:
        raise InputError(f"{source} has no attribute {attribute!r}") from None
