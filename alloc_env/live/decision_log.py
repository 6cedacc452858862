"""The CSV file of a `LiveRouter`'s decisions. `audit` reads it, and so does a restart.

Beside it a file of checks has a line for each row: the log's CRC-32 up to there, and the call's `available`
or `fbp` as a digit for each seller. That line is written first, so a row without one is not the router's.
"""

import csv
import io
import os
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from alloc_env.support.arrays import Bools
from alloc_env.support.errors import InputError
from alloc_env.support.files import errors_naming, write_atomically
from alloc_env.support.text import guard_cell, one_line, unguard_cell

HEADER = ("period", "order_id", "seller", "quantity")
MARK = 256  # bytes at a log's end, by which it is known again before each row
CHUNK = 2**20  # bytes


class Entry(NamedTuple):
    """An order and its seller. One of no units is the close of a period."""

    closed: int  # periods before its own
    order: str = ""
    seller: int = 0
    quantity: int = 0
    flags: Bools | None = None  # an order's `available` or a close's `fbp`, if given


class DecisionLog:
    """`size`, `mark` and `crc` describe the part of the file that this router has written or taken in."""

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self.path = path.parent.resolve() / path.name
        self.checks = self.path.with_name(f"{path.name}.checks")
        self.names = [guard_cell(one_line(name)) for name in names]
        self.size = 0
        self.mark = b""
        self.crc = 0
        self.unwritten = bytearray()  # checks of the rows that were taken in without any

    @classmethod
    def start(cls, path: Path, names: Sequence[str], closed: int) -> Self:
        """A row of no units names each seller, so that an audit sees those who never get an order."""
        if path.exists() and (not path.is_file() or path.stat().st_size):
            raise InputError(
                f"the log {path} exists already: go on with it through `LiveRouter.load`, or name a new file"
            )
        log = cls(path, names)
        text = _lines([HEADER, *((closed + 1, "", name, 0) for name in log.names)])
        text = text if text.isascii() else "\ufeff".encode() + text  # Excel needs the mark to see UTF-8
        write_atomically(path, text)
        log._write_check(text, None)
        log._advance(text)
        return log

    def append(self, entry: Entry) -> None:
        """A last row that a crash or a full disk cut short was never an answer, and is written over."""
        row = _lines([(entry.closed + 1, guard_cell(entry.order), self.names[entry.seller], entry.quantity)])
        with errors_naming(self.path), self.path.open("r+b") as file:
            file.seek(self.size - len(self.mark))
            self._expect_unedited(file.read(len(self.mark)) == self.mark)
            rest = file.readline()
            if rest.endswith(b"\n"):
                raise InputError(
                    f"another router has written to the log {self.path}: only one may run on it at a time, "
                    "so load this one again"
                )
            self._write_check(row, entry.flags)
            file.seek(self.size)
            if rest:
                file.truncate()
            file.write(row)
        self._advance(row)

    def is_at(self, path: Path) -> bool:
        return path.resolve() == self.checks or (path.exists() and path.samefile(self.path))

    def state(self, folder: Path) -> dict[str, Any]:
        """Put the log on disk, for a file in `folder`. A log in that folder may be moved along with it."""
        with errors_naming(self.path), self.path.open("r+b") as file:
            os.fsync(file.fileno())
        places = {
            name: (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
            for name, path in (("path", self.path), ("checks", self.checks))
        }
        return places | {"size": self.size, "mark": self.mark.hex(), "crc": self.crc}

    def resume(self, saved: Mapping[str, Any], folder: Path) -> Iterator[Entry]:
        """Check the log up to the save, and take in what follows. Format 1 has no `crc` and no checks."""
        if "checks" in saved and (folder / saved["checks"]).exists():
            self.checks = folder / saved["checks"]
        with errors_naming(self.path), self.path.open("rb") as file:
            while chunk := file.read(min(CHUNK, saved["size"] - self.size)):
                self._advance(chunk)
            self._expect_unedited(self.mark.hex() == saved["mark"] and self.crc == saved.get("crc", self.crc))
            checks = self._read_checks()
            while (row := file.readline()).endswith(b"\n"):
                entry = self._entry(row, checks)
                if checks is None:
                    self.unwritten += self._check(row)
                self._advance(row)
                yield entry
        if row or (checks and next(reversed(checks)) != self._check(b"").strip()):
            warnings.warn(
                f"the log {self.path} ends in an unfinished row, or has lost its last rows. "
                "They count for nothing",
                stacklevel=4,
            )
        if self.unwritten and "checks" in saved:
            warnings.warn(
                f"{self.checks} is gone, so the rows since the save are unchecked, and all sellers count as "
                "available",
                stacklevel=4,
            )

    def _entry(self, row: bytes, checks: Mapping[bytes, bytes] | None) -> Entry:
        try:
            digits = b"" if checks is None else checks[self._check(row).strip()]
            flags = np.frombuffer(digits, "S1").reshape(len(self.names)) == b"1" if digits else None
            period, order, seller, quantity = next(csv.reader([row.decode()]))
            entry = Entry(
                int(period) - 1, unguard_cell(order), self.names.index(seller), int(quantity), flags
            )
            if entry.quantity >= bool(order):
                return entry
        except (ValueError, KeyError, csv.Error):
            pass
        raise InputError(
            f"the log {self.path} has a row that this router did not write there: "
            f"{one_line(row.decode(errors='replace'))!r:.80}. Put the log back as it was. If nobody has "
            f"edited it, a power cut has damaged {self.checks}: delete that file"
        )

    def _check(self, row: bytes) -> bytes:
        """It starts a line, so that one which was cut short spoils no other."""
        return b"\n%08x " % zlib.crc32(row, self.crc)

    def _write_check(self, row: bytes, flags: Bools | None) -> None:
        digits = b"" if flags is None else np.where(flags, b"1", b"0").tobytes()
        as_private = partial(os.open, mode=self.path.stat().st_mode & 0o666)
        with open(self.checks, "ab", opener=as_private) as file:
            file.write(self.unwritten + self._check(row) + digits)
        self.unwritten.clear()

    def _read_checks(self) -> dict[bytes, bytes] | None:
        """The digits under each CRC, from the present row on. None if there is no such file."""
        if not self.checks.exists():
            return None
        text = self.checks.read_bytes()
        lines = text[max(text.find(self._check(b"")), 0) :].splitlines()
        return {line[:8]: line[9:] for line in lines}

    def _expect_unedited(self, unedited: bool) -> None:
        if not unedited:
            raise InputError(
                f"{self.path} is not the log as this router left it: it has been edited or cut short, or a "
                "spreadsheet has saved it again. Put the original back, or move this file away and pass "
                "`log=` to `LiveRouter.load` to go on from the save with a new one"
            )

    def _advance(self, text: bytes) -> None:
        self.size += len(text)
        self.mark = (self.mark + text)[-MARK:]
        self.crc = zlib.crc32(text, self.crc)


def _lines(rows: Iterable[Sequence[object]]) -> bytes:
    file = io.StringIO()
    csv.writer(file).writerows(rows)
    return file.getvalue().encode()
