"""Choose the column of sellers. A calendar field, a status or an amount is none."""

import re

from alloc_env.support.errors import InputError
from experiments.phrases import listed, quoted
from experiments.reader import column as held
from experiments.reader.statuses import holds_statuses
from experiments.reader.table import Table
from experiments.reader.words import beside_hint, best_named, is_just, suggests, words

_OF_IDENTITY = re.compile(
    "id|no|nr|num|nbr|number|nummer|numero|code|key|ref|idx|index|uid|pk|fk|sk|name|account|acct|hash|license"
    "|identifier|assigned|fulfilling|de|del|do|du"
)


def seller_candidates(table: Table, free: list[str], date: str | None) -> list[str]:
    free = [
        name
        for name in free
        if is_just(name, "seller") or not (table.kind(name) == "date" or _is_about_an_order(table, name))
    ]
    named = best_named((name for name in free if _may_identify(table, name)), "seller")
    labels = [name for name in named if suggests(name, "name") and "name" in words(name).split()]
    labels += [name for name in named if suggests(name, "label")]
    if len(named) > 1 and len(labels) == 2:  # a name and an id: take the name if it tells sellers apart
        pairs = table.load(labels).frame.drop_duplicates()
        return labels[:1] if pairs[labels[0]].nunique() >= pairs[labels[1]].nunique() else labels[1:]
    if len(named) > 1 and len(labels) == 1:
        return labels
    if len(named) == 1 and not _is_plain(named[0]):
        _note_rivals(table, named[0], [name for name in _unnamed(table, free, date) if name != named[0]])
    if named:
        return named
    text = _unnamed(table, free, date)
    parties = [name for name in text if _may_be_party(table, name)]
    if len(parties) == 1:
        table.reading.notes.append(
            f"Took {quoted(parties[0])} for the seller, as no other column may be it; --seller chooses one."
        )
    if len(text) == 1 and not parties:
        raise InputError(
            f"it is not clear whether {quoted(text[0])} names sellers: if so, pass it to --seller"
        )
    return parties or text


def _may_be_party(table: Table, name: str) -> bool:
    return not (suggests(name, "grouping", "not a party") or held.holds_tags(table, name))


def _is_plain(name: str) -> bool:
    """A name such as `vendor_id`, and unlike `vendor_bonus`."""
    return all(map(_OF_IDENTITY.fullmatch, beside_hint(name, "seller")))


def _is_about_an_order(table: Table, name: str) -> bool:
    return (
        suggests(name, "not seller", "money", "rate", "status", "attribute")
        or held.is_calendar(table, name)
        or holds_statuses(table, name)
    )


def _may_identify(table: Table, name: str) -> bool:
    """Numbers stand for sellers only if they are whole, under a name such as `vendor_id`."""
    if table.kind(name) != "number":
        return is_just(name, "seller") or not held.is_flag(table, name) or table.kind(name) == "empty"
    if is_just(name, "seller"):
        return not held.is_priced(table, name) and (
            words(name) == "seller" or not held.has_fractions(table, name)
        )
    identity = _is_plain(name) or suggests(name, "key")
    return identity and not held.has_fractions(table, name) and not held.is_priced(table, name)


def _unnamed(table: Table, free: list[str], date: str | None) -> list[str]:
    """The columns of text that could be names, the likelier kinds first."""
    text = [
        name
        for name in free
        if table.kind(name) == "text"
        and not (held.is_flag(table, name) or held.is_sparse(table, name))
        and not (date and held.follows_date(table, name, date))
    ]
    text = [name for name in text if held.repeats(table, name)]  # an order's own code never does
    return [name for name in text if not suggests(name, "label")] or text


def _note_rivals(table: Table, name: str, rivals: list[str]) -> None:
    if rivals := [one for one in rivals if _may_be_party(table, one)]:
        table.reading.notes.append(
            f"Took {quoted(name)} for the seller, and not {listed(map(quoted, rivals))}; "
            "--seller chooses a column."
        )
