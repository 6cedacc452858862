"""What orders' numbers show: lines that belong together, rows that stand twice, and parents of sub-orders."""

import numpy as np
import pandas as pd

from alloc_env.support.arrays import Bools, Floats
from alloc_env.support.errors import InputError
from experiments.reader.column import Column, Columns
from experiments.reader.options import either, n_rows
from experiments.reader.rows import Rows
from experiments.reader.statuses import holds_statuses
from experiments.reader.totals import MAX_ROWS, MOSTLY, Totals

MIN_ORDERS = 3  # that show a pattern
MAX_TRIED = 20_000  # first rows, in which parents must show
MAX_KINDS = 8  # values, up to which a column of an unknown name describes orders and not their lines
MIN_DOUBLED = 10  # rows in a stretch of days that stands twice


def complete_lines(rows: Rows, shared: Columns) -> None:
    """Give later lines their order's date, and whichever `shared` cells only first lines have."""
    date = rows.date
    order = rows.order
    gappy = [column for column in dict.fromkeys([date, *shared]) if column and column.blank.any()]
    if not (date and gappy):
        return
    own = pd.Series(range(len(rows.used)))
    dated = own.mask(date.blank)
    if rows.options.fill_down:
        found = dated.ffill()
        source = "the row above"
    elif order and order.lasts_a_day(date):
        found = dated.mask(order.blank).groupby(order.coded[0]).transform("first")
        source = f"their order's first line, by {order}"
    else:
        return
    first = found.fillna(own).to_numpy(np.intp)
    for column in gappy:
        codes = column.coded[0]
        differs = codes != codes[first]
        fill = differs & column.blank
        first_only = (
            not np.any(differs & ~fill) and column.blank[first != own].sum() > np.sum(first != own) / 2
        )
        if fill.any() and (column is date or first_only):
            column.copy_rows(np.where(fill, first, own))
            rows.note(f"Gave {n_rows(fill)} the {column} of {source}.")


def leave_out_parents(rows: Rows, order: Column, totals: Totals) -> None:
    """Rows that sum the others of their day that share their number, or give it as their parent's."""
    for link in rows.free:
        if link.repeats and _parents(rows, order, link, MAX_TRIED)[0].any():
            parents, doubt = _parents(rows, order, link, None)
            totals.found(
                parents, f"whose number other rows have in {link}", "stand for those together", doubt
            )


def _parents(rows: Rows, order: Column, link: Column, count: int | None) -> tuple[Bools, str]:
    """Those among the first rows, and any doubt. The orders of several lines must show the pattern."""
    units = rows.units[:count]
    days = rows.days[:count]
    numbers = pd.concat([order.load(count), link.load(count)]).str.removesuffix(".0")
    own, named = pd.factorize(numbers)[0].reshape(2, -1)
    lines = pd.DataFrame({"units": units, "day": days}).groupby(named)
    itself = own == named
    several = lines.size().reindex(own).to_numpy() > 1 + itself
    near = lines["day"].first().reindex(own).to_numpy() == days
    summing = near & np.isclose(lines["units"].sum().reindex(own), units * (1 + itself))
    enough = max(MOSTLY * len(set(own[several])), MIN_ORDERS)
    if len(set(own[several & summing])) >= enough:
        return summing & ~pd.Series(own).where(summing).duplicated().to_numpy(), ""
    return near & (link is not order and near[several].sum() >= enough), "their units do not show it"


def leave_out_duplicates(rows: Rows) -> None:
    """An order may have two like lines, and a log without orders' numbers many like rows.

    So rows are in doubt where whole days stand twice, or an order's rows are alike more often than not.
    """
    order = rows.order
    choice = rows.options.duplicates
    sampled = len(rows.used) > MAX_ROWS and not choice
    if choice == "keep" or not rows.date or (sampled and not order):
        return
    among = rows.used & (rows.units != 0)
    if order:  # of a long log, a tenth or so of the orders
        among &= ~order.blank & order.cells.str.endswith(order.filled[0][-1] * sampled).to_numpy(bool)
    places = np.flatnonzero(among)
    keys = np.zeros_like(places)
    repeats = []  # how many rows repeat another, in ever more columns
    for column in _identifying_columns(rows):
        keys, distinct = pd.factorize(keys * len(keys) + pd.factorize(column.cells.take(places))[0])
        repeats.append(len(keys) - len(distinct))
        if not repeats[-1]:
            return
    sizes = np.bincount(keys)[keys]
    doubled = _in_doubled_days(rows.days[places], sizes % 2 == 0 if order else sizes == 2)
    doubled &= bool(order) or np.mean((sizes > 1) & ~doubled) < 0.1
    alike = bool(order) and not doubled.any()
    turn = pd.Series(keys).groupby(keys).cumcount()
    among[places] = np.where(doubled, 2 * turn >= sizes, (turn > 0) & alike)
    if choice or not among.any():
        rows.leave_out(among, "that repeat an earlier one")
        return
    examples = (order or rows.date).examples(among)
    fact = f"{'at least ' * sampled}{n_rows(among)} repeat an earlier one: {examples}"
    if doubled.any() or 2 * repeats[-1] > repeats[0]:
        offers = either(
            "--duplicates drop if they stand twice",
            "--duplicates keep if each is a sale of its own",
            swap=not doubled.any(),
        )
        raise InputError(f"{fact}. Pass {offers}")
    rows.note(f"Counted as lines of their orders, though {fact}; --duplicates drop leaves them out.")


def _identifying_columns(rows: Rows) -> Columns:
    """The columns that tell sales apart. An order's status, dates, payment or export do not."""
    order = rows.order

    def tells(column: Column) -> bool:
        of_goods = len(column.distinct) > MAX_KINDS or column.says("grouping", "label", "money", "seller")
        return not column.is_row_number and (not order or (of_goods and column.kind != "date"))

    moves_on = order and any(map(holds_statuses, rows.free)) and len(order.distinct) > len(order.head) / 5
    roles = (order, None if moves_on else rows.date, *rows.keys, rows.quantity)
    return [*filter(None, roles), *filter(tells, rows.free)]


def _in_doubled_days(days: Floats, paired: Bools) -> Bools:
    """The rows of each long stretch of days on which every row has a twin."""
    day = pd.factorize(days, sort=True)[0]
    broken = np.bincount(day, ~paired) > 0
    stretch = np.cumsum(broken)[day]
    return np.asarray(~broken[day] & (np.bincount(stretch, ~broken[day]) >= MIN_DOUBLED)[stretch])
