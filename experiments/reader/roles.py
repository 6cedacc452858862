"""Choose the date, seller and quantity columns.

A column gets a role if its name speaks for it and its values fit. Otherwise the reader asks, and lists every
column whose values would fit, the likeliest first.
"""

from functools import partial

import numpy as np
import pandas as pd

from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from experiments.phrases import quoted_list
from experiments.reader.column import Cells, Column, Columns, best_named, shown
from experiments.reader.dates import is_numbered_period
from experiments.reader.grids import MIN_ACROSS
from experiments.reader.rows import Rows
from experiments.reader.statuses import holds_statuses
from experiments.reader.totals import as_label
from experiments.reader.words import MEASURES, NOT_UNITS, is_just, only_says, tiers, words

MAX_CODES = 24  # different values
MAX_TYPICAL_ORDER = 10  # units; a column of "sales" whose usual order is larger may well be money


def choose_columns(rows: Rows, by_seller: bool, within: str | None) -> None:
    """All that is in doubt is asked at once."""
    options = rows.options

    def given(name: str | None, option: str) -> Column | None:
        return None if name is None else _take(rows, rows.table.column(name, option))

    rows.date = given(options.date, "--date")
    rows.seller = given(options.seller if by_seller else None, "--seller")
    rows.quantity = given(options.quantity, "--quantity")
    rows.group = given(within, "--within")
    questions = [
        "" if rows.date or options.undated else _find_date(rows, by_seller),
        _find_seller(rows) if by_seller else "",
        "" if rows.quantity or options.count_rows else _find_units(rows, by_seller),
    ]
    if any(questions):
        raise InputError("; ".join(filter(None, questions)) + f". {rows.table.overview()}")
    rows.order = rows.date and _order_column(rows.free, rows.date)
    for role in ("date", "seller", "quantity", "group"):
        if column := getattr(rows, role):
            rows.reading.columns[role] = column.name


def _take(rows: Rows, column: Column) -> Column:
    if column not in rows.free:
        raise InputError(f"{column} has two roles: the options must name different columns")
    rows.free.remove(column)
    return column


def _order_column(free: Columns, date: Column) -> Column | None:
    """The column of orders' numbers. Under an unknown name, its values must show it."""
    varied = [one for one in free if len(one.distinct) > len(one.head) / 20 and one.kind != "date"]
    named = [one for one in varied if one.is_just("order") or (one.says("order") and one.says("key"))]
    fewest = len(np.unique(date.days)) * ("" not in date.head)  # as many as days would only code the day
    named = named or [
        one
        for one in varied
        if len(one.distinct) > fewest and one.lasts_a_day(date) and not one.has_fractions
    ]
    return max(named, key=lambda one: (len(one.filled), one.repeats, len(one.distinct)), default=None)


def _offer(option: str, columns: Columns) -> str:
    if not columns:
        return f"add one, and name it with {option}"
    first, *rest = dict.fromkeys(columns)
    return f"pass {option} {first}" + (f", or name one of {shown(rest)}" if rest else "")


def _unlike(columns: Columns) -> Columns:
    """Without those that only repeat the first."""
    return columns[:1] + [column for column in columns[1:] if not column.cells.equals(columns[0].cells)]


def _find_date(rows: Rows, by_seller: bool) -> str:
    """Dates show what they are, so a lone column of them needs only a name that does not deny it."""
    timed = [one for one in rows.free if one.kind == "number" or any(map(is_numbered_period, one.distinct))]
    numbered = best_named([one for one in timed if not one.says("attribute", "money", "per period")], "date")
    dated = [column for column in rows.free if column.holds_dates]
    found = _of_the_order(dated) or _joined_date(rows) or numbered
    if dated and not found[0].says("date", "order date"):
        found += [column for column in numbered if column.is_just("counter")]
    if not found and len(rows.free) == 2:  # as a Series is saved, beside its index
        found = [column for column in rows.free if column.is_just("index") and column.is_row_number]
    if len(found) == 1:
        rows.date = _take(rows, found[0])
        if others := [column for column in dated if column is not rows.date]:
            rows.note(
                f"Took {rows.date} for the order date. There are dates in {shown(others)} too; "
                "--date chooses one."
            )
        return ""
    if found:
        return f"it is not clear which column dates the orders: {_offer('--date', found + dated)}"
    if sum(not column.is_flag for column in timed) >= MIN_ACROSS:
        raise InputError(  # any other doubt would be about the periods' columns
            "found no date column: pass --across if each period has a column, or name one with --date"
        )
    if rows.options.wide or not (
        by_seller
        or any(one.is_label or one.says("date", "label") for one in rows.free if not one.says("remark"))
    ):
        return ""  # a plain history
    undated = "" if by_seller else "pass --undated if each row is one period, or "
    return f"found no column of dates with a year: {undated}name one with --date"


def _of_the_order(dated: Columns) -> Columns:
    """Among several columns of dates, those that may be the order's, the earliest first."""
    tests = (
        lambda column: not column.says("other date"),
        lambda column: len(column.distinct) > 1 or column.cells.nunique() > 1,  # not the export's own
        lambda column: not column.says("span"),  # a month beside a day
        lambda column: "order" in words(column.name),
        lambda column: words(column.name) == "date",
        lambda column: column.says("order date"),
    )
    for test in tests:
        dated = list(filter(test, dated)) or dated
    return _unlike(sorted(dated, key=lambda column: np.nanmean(column.days)))


def _joined_date(rows: Rows) -> Columns:
    """A column made of those of year, month and day, of year and month, or of year and week."""
    parts = {unit: one for unit in ("year", "month", "day", "week") for one in rows.free if one.is_just(unit)}
    if "day" in parts:
        parts.pop("week", None)
    if "year" not in parts or len(parts) < 2:
        return []
    columns = [_take(rows, column) for column in parts.values()]
    if ("month" in parts) == ("week" in parts) or ("day" in parts and columns[-1].kind != "number"):
        raise InputError(
            f"the date is spread over several columns, {shown(columns)}, which name no day, week or month: "
            "join them into one, or name one with --date"
        )
    if "week" in parts:
        rows.note(f"Read {parts['week']} as ISO weeks, which start on Monday.")

    def load(count: int | None) -> Cells:
        cells = pd.concat([column.load(count).str.strip() for column in columns], axis=1).replace("", None)
        return cells.iloc[:, 0].str.cat(cells.iloc[:, 1:], "-W" if "week" in parts else "-").fillna("")

    rows.free.append(Column(" + ".join(column.name for column in columns), load))
    return rows.free[-1:]


def _find_seller(rows: Rows) -> str:
    able = [column for column in rows.free if _may_be_seller(column, rows.date)]
    plain = [column for column in able if only_says(column.name, "seller", "identity")]
    named = [rows.seller] if rows.seller else best_named(plain, "seller")
    pair = {column for column in named + plain if named and _stem(column) == _stem(named[0])}
    if len(pair) == 2 and pair >= set(named):
        name, number = sorted(
            pair, key=lambda one: (one.says("key"), one.kind == "number", one.is_just("seller"), one.name)
        )
        if len(named) == 2:
            keys = pd.DataFrame({"name": as_label(name).codes, "number": as_label(number).codes})
            unique = keys[~(name.blank | number.blank)].drop_duplicates()["name"].is_unique
            named = [name if unique else number]
        if name in named:
            rows.seller_number = number
    if len(named) == 1:
        rows.seller = rows.seller or _take(rows, named[0])
        return ""
    able.sort(key=partial(_against_seller, days=rows.leading.days))
    wide = "pass --wide if each seller has a column of its own; or " if _may_be_wide(rows) else ""
    offer = _offer("--seller", named + able)
    return f"it is not clear which column names the sellers (add one if none does): {wide}{offer}"


def notice_new_names(rows: Rows, seller: Column) -> None:
    """Ask about two names that have one number, as a renamed seller would seem to be starved twice.

    Under any name, a column numbers the sellers if each has one value, and those who share a value follow
    each other in time.
    """
    for column in rows.free:
        pairs = {(name, cell) for name, cell in zip(seller.head, column.head, strict=True) if name}
        certain = column is rows.seller_number
        if not (certain or len(dict(pairs)) == len(pairs) < 2 * len(column.distinct)):
            continue
        table = pd.DataFrame({"value": as_label(column).codes, "seller": rows.sellers, "day": rows.days})
        table["day"] = table["day"].where(rows.units != 0)
        spans = table[rows.used & ~column.blank].groupby(["value", "seller"], as_index=False)["day"]
        stays = spans.agg(["min", "max"]).sort_values(["value", "min"])
        sharing = stays[stays["value"].duplicated(keep=False)]
        overlap = (sharing["min"] < sharing.groupby("value")["max"].shift()).any()
        if len(sharing) and (certain or (stays["seller"].is_unique and not overlap)):
            names = quoted_list(rows.seller_names[i] for i in sharing["seller"][:2])
            advice = f"{names} have one number in {column}: pass --seller {column} if they are one seller"
            if not rows.options.seller:
                raise InputError(f"{advice}, or --seller {seller} if not")
            rows.note(f"{advice}.")


def _stem(column: Column) -> str:
    """What `vendor_name` and `VendorNo` have in common."""
    return tiers("identity")[0].sub("", words(column.name)).strip()[:5]


def _may_be_seller(column: Column, date: Column | None) -> bool:
    if words(column.name) == "seller":
        return True
    if column.kind == "number" and (column.has_fractions or column.is_priced or column.is_just(*MEASURES)):
        return False
    fleeting = date and 3 < len(set(date.days)) < len(column.distinct) / 2 and column.lasts_a_day(date)
    return (column.kind == "number" or (column.kind == "text" and not column.is_flag)) and not fleeting


def _against_seller(column: Column, days: Floats) -> tuple[bool, ...]:
    """What speaks against a column, the weightiest first."""
    tags = sum(is_just(cell, "tag") for cell in column.distinct) > len(column.distinct) / 2
    return (
        2 * len(column.distinct) > len(column.filled)
        or len(set(zip(days, column.head, strict=True))) == len(set(days)),  # as a weekday
        column.says("not seller", "not a party", "grouping", *NOT_UNITS) or tags or holds_statuses(column),
        column.kind == "number" and not column.says("key", "may sell"),
        not column.says("seller", "may sell"),
        column.says("label"),
    )


def _may_be_wide(rows: Rows) -> bool:
    numbers = sum(one.kind == "number" and not one.is_just("calendar", *MEASURES) for one in rows.free)
    return numbers > 1 and not rows.quantity and rows.has_a_row_a_period()


def _find_units(rows: Rows, by_seller: bool) -> str:
    periodic = rows.is_panel()

    def against(column: Column) -> tuple[bool, ...]:
        """What speaks against a column, the weightiest first."""
        return (
            column.says("key") or column.is_flag or (column.is_row_number and len(column.head) >= 20),
            column.says(*NOT_UNITS) and not column.says("per period"),
            bool(_doubt(column, periodic)) or column.says("money"),
            column.has_cents,
            column.says("label"),
            not column.says("per period", "quantity", "units or money"),
        )

    able = sorted(
        (one for one in rows.free if one.kind == "number" and not one.is_just("calendar")), key=against
    )
    named = [one for one in able if _is_named_units(one)]
    named = best_named([one for one in named if not one.says("key", "not seller", *NOT_UNITS)], "quantity")
    named = named or [column for column in rows.free if column.is_just("sure units")]
    found = _unlike([column for column in named if not _doubt(column, periodic)])
    measures = [column for column in able if not against(column)[0]] or able
    if not (named or by_seller) and len(measures) == 1 and rows.has_a_row_a_period():  # a lone series
        found = [column for column in measures if not any(against(column)[1:3])]
    if len(found) == 1:
        units = rows.quantity = _take(rows, found[0])
        if units.says("per period"):
            rows.note(f"Took {units} as it stands: a rate is not scaled to a period's length.")
        elif not units.says("sure units"):
            rows.note(f"Took {units} for units. If it is money, pass --quantity or --count-rows.")
        return ""
    priced = any(column.says("money") for column in able)  # beside a fare, a total with cents is money too
    unknown = [
        column
        for column in able
        if not (any(against(column)[:2]) or column.says("label", "date", "status", "type", "seller"))
        and not (column.is_priced or (priced and column.has_fractions))
    ]
    if not (named or unknown or (able and periodic) or not rows.date):
        unused = f", and took none of {shown(able)} for units" if able else ""
        rows.note(f"Counted each row as one unit{unused}.")
        return ""
    if by_seller and not rows.seller:  # the answer to that question may settle this one
        return ""
    able = found + able + named
    offers = [_offer("--quantity", able)]
    doubt = able and _doubt(able[0], periodic)
    offers.insert(periodic or not doubt, "pass --count-rows if each row is one unit")
    if not by_seller and _may_be_wide(rows):
        offers.append("pass --wide to add up a column for each seller")
    reason = f", as {able[0]} {doubt}" if doubt else ""
    return f"it is not clear which column counts units{reason}: {'; or '.join(offers)}"


def _is_named_units(column: Column) -> bool:
    """In a name such as "business units" the word is no evidence, if the values are as few as codes are."""
    may_be_codes = column.says("compound") and len(column.distinct) <= MAX_CODES
    return only_says(column.name, "quantity", "of demand") or (column.says("sure units") and not may_be_codes)


def _doubt(column: Column, periodic: bool) -> str:
    """Why the column's values may be no units; empty if nothing says so."""
    if column.is_priced:
        return "has a sign of money or percent"
    counting = column.says("quantity") and not column.says("units or money")
    if column.says("sure units") or (periodic and counting):
        return ""
    if column.has_cents if periodic else column.has_fractions:
        return "has fractions, as money does"
    large = np.median(column.numbers) > MAX_TYPICAL_ORDER * (100 if counting else 1)
    return "is large for single orders" if large and not periodic else ""
