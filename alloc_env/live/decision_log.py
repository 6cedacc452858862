"""The CSV file of a `LiveRouter`'s decisions. `audit` reads it, and so does a restart."""

import csv
import io
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from alloc_env.support.errors import InputError
from alloc_env.support.files import errors_naming, write_atomically
from alloc_env.support.text import guard_cell, one_line, unguard_cell

HEADER = ("period", "order_id", "seller", "quantity")
MARK = 256  # bytes at a log's end, by which it is known again


class Decision(NamedTuple):
    closed: int  # periods before the order's own
    order: str
    seller: int
    quantity: int


class DecisionLog:
    """`size` is how much of the file this router has written or taken in, and `mark` how that part ends."""

    def __init__(self, path: Path, names: Sequence[str], size: int, mark: bytes) -> None:
        self.path, self.size, self.mark = path.absolute(), size, mark
        self.names = [guard_cell(one_line(name)) for name in names]

    @classmethod
    def start(cls, path: Path, names: Sequence[str], closed: int) -> Self:
        """A row of no units names each seller, so that an audit sees those who never get an order."""
        if path.exists() and (not path.is_file() or path.stat().st_size):
            raise InputError(
                f"the log {path} exists already: go on with it through `LiveRouter.load`, or name a new file"
            )
        log = cls(path, names, 0, b"")
        text = _lines([HEADER, *((closed + 1, "", name, 0) for name in log.names)])
        text = text if text.isascii() else "\ufeff".encode() + text  # Excel needs the mark to see UTF-8
        write_atomically(path, text)
        log._passed(text)
        return log

    def append(self, decision: Decision) -> None:
        """A last row that a crash or a full disk cut short was never an answer, and is written over."""
        closed, order, seller, quantity = decision
        row = _lines([(closed + 1, guard_cell(order), self.names[seller], quantity)])
        with errors_naming(self.path), self.path.open("r+b") as file:
            self._find_end(file)
            if (rest := file.readline()).endswith(b"\n"):
                raise InputError(
                    f"another router has written to the log {self.path}: only one may run on it at a time, "
                    "so load this one again"
                )
            file.seek(self.size)
            if rest:
                file.truncate()
            file.write(row)
        self._passed(row)

    def unsaved(self, closed: int) -> Iterator[Decision]:
        """Take in the decisions that were logged after the save."""
        sellers = {name: number for number, name in enumerate(self.names)}
        with errors_naming(self.path), self.path.open("rb") as file:
            self._find_end(file)
            while (line := file.readline()).endswith(b"\n"):
                try:
                    period, order, seller, quantity = next(csv.reader([line.decode()]))
                    decision = Decision(int(period) - 1, unguard_cell(order), sellers[seller], int(quantity))
                except (ValueError, KeyError, csv.Error):
                    decision = None
                if decision is None or decision.closed < closed or decision.quantity < 1:
                    shown = one_line(line.decode(errors="replace"))
                    raise InputError(
                        f"the log {self.path} has a row that this router did not write: {shown!r:.80}"
                    )
                closed = decision.closed
                self._passed(line)
                yield decision
        if line:
            shown = one_line(line.decode(errors="replace"))
            message = (
                f"the log {self.path} ends in an unfinished row, which counts for nothing: {shown!r:.80}"
            )
            warnings.warn(message, stacklevel=4)

    def state(self, folder: Path) -> dict[str, Any]:
        """Put the log on disk, for a file in `folder`. A log in that folder may be moved along with it."""
        with errors_naming(self.path), self.path.open("r+b") as file:
            os.fsync(file.fileno())
        near = self.path.is_relative_to(folder.absolute())
        path = self.path.relative_to(folder.absolute()) if near else self.path
        return {"path": path.as_posix(), "size": self.size, "mark": self.mark.hex()}

    @classmethod
    def resumed(cls, path: Path, names: Sequence[str], state: Mapping[str, Any]) -> Self:
        return cls(path, names, state["size"], bytes.fromhex(state["mark"]))

    def _find_end(self, file: io.BufferedIOBase) -> None:
        file.seek(self.size - len(self.mark))
        if file.read(len(self.mark)) != self.mark:
            raise InputError(
                f"{self.path} is not the log as this router left it: put that back, or move this file away "
                "and pass `log=` to `LiveRouter.load` to start a new one"
            )

    def _passed(self, text: bytes) -> None:
        self.size, self.mark = self.size + len(text), (self.mark + text)[-MARK:]


def _lines(rows: Iterable[Sequence[object]]) -> bytes:
    file = io.StringIO()
    csv.writer(file).writerows(rows)
    return file.getvalue().encode()
