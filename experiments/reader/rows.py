"""A table's rows as days, units and sellers, with an account of every one that is left out."""

import math
import re
from functools import cached_property
from itertools import combinations, compress

import numpy as np
import pandas as pd

from alloc_env.support.arrays import Bools, Floats
from alloc_env.support.errors import InputError
from experiments.phrases import plural, quoted, quoted_list
from experiments.reader.column import CELLS, DASHES, Column, Columns, Indices
from experiments.reader.dates import parse_dates
from experiments.reader.limits import check_faulty
from experiments.reader.names import MAX_NAMES, check_names, means_nobody, parse_names
from experiments.reader.options import ReadOptions
from experiments.reader.table import Table

MAX_QUANTITY = 1e15
# 1970-01-01, 1900-01-01 and 1899-12-30: far from all others, each is no date.
NULL_DAYS = (0, -25_567, -25_569)


class Rows:
    """What is known of the rows so far. Each step of reading adds to it, or leaves some rows out."""

    date: Column | None = None  # without one, each row is a period
    seller: Column | None = None
    quantity: Column | None = None  # without one, each row is a unit
    group: Column | None = None
    order: Column | None = None  # the orders' numbers
    seller_number: Column | None = None  # if its name says that it numbers the names in `seller`

    days: Floats  # since 1970, or the periods' own numbers; NaN where there is none
    numbered: bool
    units: Floats
    sellers: Indices  # into `seller_names`; −1 where there is none
    seller_names: list[str]
    groups: Indices
    group_names: list[str]
    undone: Bools  # orders that were no sale, which still show that the log covers their day

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table = table
        self.options = options
        self.reading = table.reading
        self.note = table.reading.notes.append
        self.free = list(table.columns)  # the columns without a role
        self.asked: dict[Column, set[str]] = {}  # the values that options name, and so settle

    @property
    def keys(self) -> Columns:
        return list(filter(None, (self.seller, self.group)))

    @property
    def leading(self) -> Column:
        """The column by which messages show a row."""
        return self.date or self.table.columns[0]

    @cached_property
    def used(self) -> Bools:
        return np.ones(len(self.leading.cells), dtype=bool)

    def leave_out(self, rows: Bools, reason: str, remark: str = "") -> None:
        rows = rows & self.used
        self.reading.skip(rows, reason, remark or self.leading.examples(rows))
        self.used = self.used & ~rows
        if not self.used.any():
            raise InputError(f"no row is left. {self.reading.notes[-1]}")

    def has_a_row_a_period(self, *labels: Column) -> bool:
        """Whether most pairs of date and key have one row. Orders repeat pairs, miss them, or have times."""
        if not self.date:
            return True
        heads = [column.head for column in (self.date, *self.keys, *labels)]
        pairs = math.prod(len(set(head)) for head in heads)
        times = set(map(_time_of_day, self.date.distinct))
        return len(times) <= 10 and len(set(zip(*heads, strict=True))) > max(0.9 * len(heads[0]), 0.6 * pairs)

    def is_panel(self) -> bool:
        """As `has_a_row_a_period`, where one or two more columns, such as products, may split the rows."""
        labels = [column for column in self.free if column.is_label and len(column.distinct) < 1000][:6]
        return any(self.has_a_row_a_period(*more) for n in range(3) for more in combinations(labels, n))

    def read_days(self) -> None:
        if self.date:
            self.days, self.numbered = parse_dates(self.date.cells, self.options.date_order, self.reading)
            self._refuse_second_header()
            seen = pd.unique(self.days)
            for day in NULL_DAYS:
                if np.sum(abs(seen - day) <= 366) == 1:
                    self.days = np.where(self.days == day, np.nan, self.days)
            return
        self.days = self.leading.cells.index.to_numpy(float)
        self.numbered = True
        gaps = sum(np.diff(self.days) > 1)
        self.note(
            "Read no dates: each row is one period, in the rows' order."
            + (f" Passed over empty rows in {plural(gaps, 'place')}; write 0 for no demand." if gaps else "")
        )

    def _refuse_second_header(self) -> None:
        """Exports pasted together may repeat the header, but not with the columns in another order."""
        for column in filter(None, (self.seller, self.quantity)):
            moved = np.isnan(self.days)
            moved[moved] = column.cells[moved].isin({one.name for one in self.table.columns} - {column.name})
            if moved.any():
                raise InputError(
                    f"{column.examples(moved)} is a second header, with the columns in another order: put "
                    "the rows below it in the order of the first"
                )

    def read_units(self) -> None:
        """A dash is zero, and so is a blank among the cells of a table that was turned."""
        self.units = np.ones(len(self.used))
        if column := self.quantity:
            self.units = self.table.numbers(column.cells, self.options.decimal)
            zero = np.isnan(self.units)
            zero[zero] = (
                column.cells[zero].str.strip().isin({*DASHES, ""} if column.name == CELLS else DASHES)
            )
            self.units[zero] = 0
            if zero.any() and column.name != CELLS:
                self.note(f"Read a dash as zero in {column.examples(zero)}.")

    def read_names(self, max_sellers: int) -> None:
        self.sellers, self.seller_names = parse_names(
            self.seller, self.used, self.reading, "seller", max_sellers
        )
        self.groups, self.group_names = parse_names(self.group, self.used, self.reading, "group", MAX_NAMES)
        check_names(self.seller_names, self.reading)

    def leave_out_nobody(self) -> None:
        """Orders that went to no seller would make one who is starved."""
        if self.seller and self.seller not in self.asked:
            nobody = list(map(means_nobody, self.seller_names))
            rows = np.isin(self.sellers, np.flatnonzero(nobody))
            keeping = f"--where {quoted(self.seller.name + '=*')} counts them"
            names = quoted_list(compress(self.seller_names, nobody))
            self.leave_out(rows, "whose seller's name means that there is none", f"{names}; {keeping}")
            self.undone |= rows

    def leave_out_unreadable(self) -> Indices:
        """Gives the days that this leaves without a row, which must not count as zero."""
        total = self.used.sum()
        dated = self.used & ~np.isnan(self.days) & (self.units != 0)
        faults = {
            "date": np.isnan(self.days),
            "seller": self.sellers < 0,
            "quantity": ~(abs(self.units) <= MAX_QUANTITY),
            "group": self.groups < 0,
        }
        for role, faulty in faults.items():
            column = getattr(self, role)
            bad = faulty & self.used
            if column and bad.any():
                reason = f"without a readable {role}"
                examples = column.examples(bad)
                check_faulty(bad.sum(), total, f"{reason}: {examples}. {_remedy(role, column, bad)}")
                self.leave_out(bad, reason, examples)
        return np.setdiff1d(self.days[dated & ~self.used], pd.unique(self.days[self.used])).astype(int)


def _time_of_day(cell: str) -> str | int:
    """What tells apart the times in clock readings, spreadsheet day numbers or Unix times."""
    if re.fullmatch(r"1[0-9]{9}(?:[0-9]{3})*", cell):
        return int(cell[:10]) % 86_400
    return re.sub(r"^[0-9]{5}[.,]|^[^:]*", "", cell)


def _remedy(role: str, column: Column, faulty: Bools) -> str:
    mend = f"Correct column {column}"
    if role == "quantity":
        mend += ". Write 0 where a blank means none, pass --count-rows if each row is one unit"
    elif column.blank[faulty].all():
        mend = f"Leave them out with --where {quoted(column.name + '!=')}"
    return f"{mend}, or choose another column with --{role.replace('group', 'within')}"
