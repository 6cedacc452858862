"""`--where`: the rows whose cells are, or are not, given values."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from alloc_env.support.arrays import Bools
from alloc_env.support.errors import InputError
from experiments.phrases import listed, quoted
from experiments.reader.names import clean_name, seller_key
from experiments.reader.options import Reading
from experiments.reader.table import Table


class Condition(NamedTuple):
    column: str
    equal: bool
    value: str


def parse_conditions(table: Table, given: Sequence[str]) -> list[Condition]:
    conditions = []
    for text in given:
        match = re.fullmatch(r"(.+?)(!=|==?)(.*)", text, re.DOTALL)
        if not match or match[1].rstrip().endswith(("<", ">")):
            raise InputError(f"--where should be COLUMN=VALUE or COLUMN!=VALUE, got {quoted(text)}")
        conditions.append(Condition(table.column(match[1], "--where"), match[2] != "!=", match[3].strip()))
    return conditions


def asked_for(conditions: Sequence[Condition]) -> dict[str, set[str]]:
    """For each column that has an `=`, the values that it may take."""
    asked: dict[str, set[str]] = {}
    for column, equal, value in conditions:
        if equal:
            asked.setdefault(column, set()).add(seller_key(value))
    return asked


def matching(frame: pd.DataFrame, conditions: Sequence[Condition], reading: Reading) -> Bools:
    """The rows that have one of each column's `=` values, and none of its `!=` values."""
    keep = np.ones(len(frame), dtype=bool)
    for column in dict.fromkeys(condition.column for condition in conditions):
        codes, distinct = pd.factorize(frame[column])
        keys = pd.Series([_key(cell) for cell in distinct])
        own = [condition for condition in conditions if condition.column == column]
        for _, equal, value in own:
            if not (keys == _key(value)).any():
                absent = f"no row has {quoted(value)} in {quoted(column)}, which holds "
                absent += listed(map(quoted, distinct[:12]), 12, len(distinct))
                if equal:
                    raise InputError(f"--where: {absent}")
                reading.notes.append(f"--where: {absent}.")
        wanted, unwanted = ([_key(one.value) for one in own if one.equal == equal] for equal in (True, False))
        passing = ((keys.isin(wanted) | (not wanted)) & ~keys.isin(unwanted)).to_numpy()[codes]
        shown = ", ".join(f"{'=' if one.equal else '!='} {quoted(one.value)}" for one in own)
        reading.skip(int((keep & ~passing).sum()), "left out by --where", f"kept {quoted(column)} {shown}")
        keep &= passing
    if not keep.any():
        raise InputError("--where leaves no rows")
    return keep


def _key(cell: str) -> str:
    """Case and spacing do not count, and 2.0 is 2."""
    return re.sub(r"^(-?[0-9]+)\.0+$", r"\1", seller_key(clean_name(cell)))
