"""Fingerprints of code, for caches that must never outlive it."""

import hashlib
import importlib.util
import re
from functools import cache
from pathlib import Path

PACKAGES = ("alloc_env", "baselines", "agents", "experiments")

# Parsing every file would add a tenth of a second to each start.
_IMPORT = re.compile(r"^[ \t]*(?:from +([\w.]+) +)?import +(\([^)]*\)|.*)", re.MULTILINE)


def _digest_of_packages() -> str:
    root = Path(__file__).parents[2]
    digest = hashlib.sha256()
    for package in PACKAGES:
        for path in sorted((root / package).rglob("*")):
            if path.suffix in (".py", ".json"):  # a shipped router's record holds the digest of its weights
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


SOURCE = _digest_of_packages()  # as this process found it


def source_digest(*modules: str) -> str:
    """Of these modules and all that they import from the project, as this process first read them.

    Take it while importing, before anyone can edit the files.
    """
    digests = (f"{name} {_read(name)[0]}" for name in sorted(imported_by(*modules)))
    return hashlib.sha256(" ".join(digests).encode()).hexdigest()[:12]


def imported_by(*modules: str) -> set[str]:
    """The modules, and those of the project or of their own packages that they import at any remove."""
    packages = {*PACKAGES, *(name.partition(".")[0] for name in modules)}
    found, waiting = set(), [name for name in modules if _file_of(name)]
    while waiting:
        if (module := waiting.pop()) in found:
            continue
        found.add(module)
        for name in _read(module)[1]:
            if name.partition(".")[0] in packages:  # it is a module, or else a name in one
                waiting += [each for each in (name, name.rpartition(".")[0]) if each and _file_of(each)][:1]
    return found


@cache
def _read(module: str) -> tuple[str, list[str]]:
    """A module's digest, and each name that it imports in full."""
    source = Path(str(_file_of(module))).read_bytes()
    names = [
        f"{package}.{name}" if package else name
        for package, listed in _IMPORT.findall(source.decode(errors="replace"))
        for name in re.findall(r"(?:^|[(,])\s*([\w.]+)", re.sub("#.*", "", listed))
    ]
    return hashlib.sha256(source).hexdigest(), names


@cache
def _file_of(module: str) -> Path | None:
    top, *inner = module.split(".")
    spec = importlib.util.find_spec(top) if top != "__main__" else None
    if spec is None:
        return None
    paths = [Path(spec.origin)] if spec.origin and not inner else []
    for folder in spec.submodule_search_locations or () if inner else ():
        paths += [Path(folder, *inner, "__init__.py"), Path(folder, *inner).with_suffix(".py")]
    return next((path for path in paths if path.is_file()), None)
