"""Write what a command makes, without losing a file that is there.

A hidden record beside an output holds the digests of its files, and of the settings that made them. A file is
replaced or deleted only while it has its recorded digest. Make an output before the work, as that checks it.

Releases up to 1.2 kept no record, so an edit of their files cannot be seen. Those move into a folder
`earlier` when another run takes their place.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import count
from pathlib import Path
from uuid import uuid4

from pydantic import BaseModel

from alloc_env.support.errors import InputError
from alloc_env.support.files import write_atomically

Contents = Mapping[str, str | bytes]

# Releases up to 1.2 kept no record. Their files are told by these marks, which cannot show an edit.
_MARKS = re.compile(
    rb"<footer>Made by alloc-env\.|\A# Written by alloc-env fit|\A\{\s+\"format_version\": 1,\s+\"version\""
    rb"|Matplotlib version.{,80}pHYs\0\0\x13\xfe|,router,(training_seed|carried_over),"
    rb"|group,group_verdict,seller,|period,seller,quantity\r\n1,",
    re.DOTALL,
)
_BESIDE_A_REPORT = ("leaderboard.csv", "varied.csv", "varied.png", "payoff.png", "log-*.csv")


class _Stored(BaseModel):
    settings: str = ""
    files: list[tuple[str, str]] = []  # names and digests


class _Record:
    """The record beside an output's main file, and what it says of the files in that folder now."""

    def __init__(self, main: Path) -> None:
        self.folder = main.parent
        self.path = self.folder / f".{main.name}.alloc-env"
        try:
            self.stored = _Stored.model_validate(json.loads(self.path.read_bytes()))
        except (OSError, ValueError):
            self.stored = _Stored()
        recorded = [(self.folder / Path(name).name, digest) for name, digest in self.stored.files]
        self.known = dict(recorded)
        self.unedited = {path for path, digest in recorded if _digest_of(path) == digest}

    def predates(self, path: Path) -> bool:
        """Whether a release that kept no record wrote this file."""
        return path.is_file() and path not in self.known and bool(_MARKS.search(path.read_bytes()))


@dataclass(frozen=True)
class OutputFolder:
    """The files `names`, in the folder `out`. They take the place of an earlier run's there.

    Without `out` the folder is `default`, or the next free name like it if that holds a user's files or a run
    with other `settings`.
    """

    names: Sequence[str]  # the main file first
    out: str | os.PathLike[str] | None
    _: KW_ONLY
    default: Path = Path()
    settings: object = None  # its `repr` tells one run from another
    inputs: Sequence[Path | None] = ()  # files that the run reads, which are never replaced
    force: bool | None = None  # for a command with --force: without it, no other run's files are replaced

    def __post_init__(self) -> None:
        self._place({})

    def write(self, contents: Contents) -> dict[str, Path]:
        """Write the files, given by name, delete the rest of the earlier run's, and return their paths."""
        data = {name: text.encode() if isinstance(text, str) else text for name, text in contents.items()}
        place = self._place(data)
        record = _Record(self._path(place, self.names[0]))
        paths = {name: self._path(place, name) for name in data}
        if self._replaces:
            _set_aside(record, {self._path(place, name) for name in self.names})
        written = [(paths[name].name, hashlib.sha256(data[name]).hexdigest()) for name in data]
        self._save(record, record.stored.files + written)  # after a crash, a file may be of either run
        for name, path in paths.items():
            write_atomically(path, data[name])
        for path in record.unedited - set(paths.values()):
            if not self._is_input(path):
                path.unlink()
        edited = record.known.keys() - record.unedited - set(paths.values())
        self._save(record, [(path.name, record.known[path]) for path in edited] + written)
        return paths

    @property
    def _replaces(self) -> bool:
        """Whether a run with other settings gives way to this one."""
        return self.out is not None and self.force is None

    def _path(self, place: Path, name: str) -> Path:
        return place / name

    def _place(self, data: Mapping[str, bytes]) -> Path:
        """Where the output can go. Before the work, there is no `data` yet."""
        wanted = Path(self.default if self.out is None else self.out).expanduser()
        problem = _unwritable(wanted.parent) if self.out is None else self._obstacle(wanted, data)
        if problem:
            raise InputError(problem)
        return next(place for place in _numbered(wanted) if not self._obstacle(place, data))

    def _obstacle(self, place: Path, data: Mapping[str, bytes]) -> str | None:
        record = _Record(self._path(place, self.names[0]))
        ours = record.unedited if self._replaces or record.stored.settings == self._digest else ()
        for name in data or self.names:
            path = self._path(place, name)
            if not os.path.lexists(path):
                continue
            if not path.is_file():
                return f"{path} is {'a folder' if path.is_dir() else 'no regular file'}: pass another --out"
            if self._is_input(path):
                return f"{path} is being read: pass another --out"
            if self.force or path in ours or path.read_bytes() == data.get(name):
                continue
            if record.predates(path) and (self._replaces or not data):
                continue
            if self.force is not None:
                return f"{path} exists already: pass --force to replace it, or another --out"
            cause = "has been edited" if path in record.known else "was not written by alloc-env"
            return f"{path} {cause}, and would be lost: move it, or pass another --out"
        return _unwritable(record.folder)

    def _is_input(self, path: Path) -> bool:
        return any(source and source.exists() and path.samefile(source) for source in self.inputs)

    @cached_property
    def _digest(self) -> str:
        read = [_digest_of(path) for path in self.inputs if path]
        return hashlib.sha256(ascii((self.settings, read)).encode()).hexdigest()

    def _save(self, record: _Record, files: list[tuple[str, str]]) -> None:
        write_atomically(record.path, json.dumps({"settings": self._digest, "files": files}))


class OutputFile(OutputFolder):
    """The file `out`, whose name in `names` is "". Any other is an ending for its stem, such as -fit.png."""

    def _path(self, place: Path, name: str) -> Path:
        return place.parent / f"{place.stem}{name}" if name else place


def file_name(text: str) -> str:
    """`text` as one part of a path on any system."""
    return re.sub(r"[^\w.-]+", "_", text)[:40].strip("._") or "_"


def _numbered(path: Path) -> Iterator[Path]:
    yield path
    yield from (path.with_stem(f"{path.stem}-{number}") for number in count(2))


def _digest_of(path: Path) -> str:
    """What is no regular file, such as a pipe, is not read, and is like nothing else."""
    if not path.is_file():
        return uuid4().hex
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _set_aside(record: _Record, paths: set[Path]) -> None:
    """Move an unrecorded run's files into a new folder, as they may have been edited."""
    report = record.folder / "report.html"
    if report in paths and record.predates(report):
        paths.update(*map(record.folder.glob, _BESIDE_A_REPORT))
    aside = next(each for each in _numbered(record.folder / "earlier") if not each.exists())
    for path in filter(record.predates, paths):
        aside.mkdir(exist_ok=True)
        path.rename(aside / path.name)


def _unwritable(folder: Path) -> str | None:
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if nearest.is_dir() and os.access(nearest, os.W_OK):
        return None
    cause = "read-only" if nearest.is_dir() else "a file"
    return f"cannot write into {folder}, as {nearest} is {cause}: choose another --out"
