"""Write what a command makes, without losing a file that is there.

A hidden record beside an output holds the digests of its files, and of the settings that made them. A file is
replaced or deleted only while it has its recorded digest. Make an output before the work, as that checks it.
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


class _Record(BaseModel):
    settings: str = ""
    files: list[tuple[str, str]] = []  # names and digests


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
        paths = {name: self._path(place, name) for name in data}
        record = self._record(place)
        stale = set(self._unedited(place)) - set(paths.values())
        if self.out is not None and self.force is None:
            self._set_aside(place)
        written = [(paths[name].name, hashlib.sha256(data[name]).hexdigest()) for name in data]
        self._keep_record(place, record.files + written)  # after a crash, a file may be of either run
        for name, path in paths.items():
            write_atomically(path, data[name])
        for path in stale:
            if not self._is_input(path):
                path.unlink()
        others = {path.name for path in self._folder(place).iterdir()} - dict(written).keys()
        self._keep_record(place, [entry for entry in record.files if entry[0] in others] + written)
        return paths

    def _path(self, place: Path, name: str) -> Path:
        return place / name

    def _folder(self, place: Path) -> Path:
        return self._path(place, self.names[0]).parent

    def _place(self, data: Mapping[str, bytes]) -> Path:
        place = Path(self.default if self.out is None else self.out).expanduser()
        if self.out is None:
            if problem := _unwritable(place.parent):
                raise InputError(problem)
            return next(each for each in _numbered(place) if not self._obstacle(each, data))
        if obstacle := self._obstacle(place, data):
            raise InputError(obstacle)
        return place

    def _obstacle(self, place: Path, data: Mapping[str, bytes]) -> str | None:
        """Why the output cannot go there. Before the work, there is no `data` yet."""
        if problem := _unwritable(self._folder(place)):
            return problem
        record = self._record(place)
        replacing = self.out is not None and self.force is None
        ours = self._unedited(place) if replacing or record.settings == self._digest else []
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
            if _from_before_records(path, record) and (replacing or not data):
                continue
            if self.force is not None:
                return f"{path} exists already: pass --force to replace it, or another --out"
            cause = "has been edited" if path.name in dict(record.files) else "was not written by alloc-env"
            return f"{path} {cause}, and would be lost: move it, or pass another --out"
        return None

    def _set_aside(self, place: Path) -> None:
        """Move an unrecorded run's files into a new folder, as they may have been edited."""
        record = self._record(place)
        paths = {self._path(place, name) for name in self.names}
        if _from_before_records(place / "report.html", record) and place / "report.html" in paths:
            paths.update(path for pattern in _BESIDE_A_REPORT for path in place.glob(pattern))
        aside = next(each for each in _numbered(self._folder(place) / "earlier") if not each.exists())
        for path in paths:
            if _from_before_records(path, record):
                aside.mkdir(exist_ok=True)
                path.rename(aside / path.name)

    def _is_input(self, path: Path) -> bool:
        return any(source and source.exists() and path.samefile(source) for source in self.inputs)

    @cached_property
    def _digest(self) -> str:
        read = [_digest_of(path) for path in self.inputs if path]
        return hashlib.sha256(ascii((self.settings, read)).encode()).hexdigest()

    def _unedited(self, place: Path) -> list[Path]:
        recorded = [(self._folder(place) / Path(name).name, sha) for name, sha in self._record(place).files]
        return [path for path, sha in recorded if _digest_of(path) == sha]

    def _record_file(self, place: Path) -> Path:
        return self._folder(place) / f".{self._path(place, self.names[0]).name}.alloc-env"

    def _record(self, place: Path) -> _Record:
        try:
            return _Record.model_validate(json.loads(self._record_file(place).read_bytes()))
        except (OSError, ValueError):
            return _Record()

    def _keep_record(self, place: Path, files: list[tuple[str, str]]) -> None:
        write_atomically(self._record_file(place), json.dumps({"settings": self._digest, "files": files}))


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


def _from_before_records(path: Path, record: _Record) -> bool:
    return path.is_file() and path.name not in dict(record.files) and bool(_MARKS.search(path.read_bytes()))


def _unwritable(folder: Path) -> str | None:
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if nearest.is_dir() and os.access(nearest, os.W_OK):
        return None
    cause = "read-only" if nearest.is_dir() else "a file"
    return f"cannot write into {folder}, as {nearest} is {cause}: choose another --out"
