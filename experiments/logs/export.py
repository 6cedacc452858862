"""Write simulated counts as an order log that `alloc-env audit` reads."""

from collections.abc import Sequence
from decimal import Decimal

from alloc_env.support.arrays import Floats
from alloc_env.support.text import one_line
from experiments.reader.names import seller_key
from experiments.reader.numbers import number_text
from experiments.tables import csv_text


def log_csv(counts: Floats, seller_names: Sequence[str]) -> str:
    """A row for each period and seller of a [periods, sellers] table, with periods numbered from 1.

    Names that the reader would take for one seller get the seller's number after them. One that a
    spreadsheet would run, such as `=1+1`, gets a leading apostrophe, which the reader removes.
    """
    names: dict[str, str] = {}
    for number, given in enumerate(seller_names, start=1):
        name = one_line(given) or str(number)
        while seller_key(name) in names:
            name = f"{name} ({number})"
        names[seller_key(name)] = name
    rows = (
        (period, name, Decimal(number_text(units)))
        for period, row in enumerate(counts, start=1)
        for name, units in zip(names.values(), map(float, row), strict=True)
    )
    return csv_text(("period", "seller", "quantity"), rows)
