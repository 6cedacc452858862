"""An audit within groups, in words, as a page and as a CSV file."""

from typing import NamedTuple

from experiments.logs.evidence import certifiable_tolerance
from experiments.logs.log_audit import MIN_BUSY, GroupAudit
from experiments.phrases import amount, plural, quoted
from experiments.reports.audit import plot_gaps
from experiments.reports.audit_words import (
    STAYS_SHOWN,
    certifiable_sentence,
    clearest_gap,
    failed,
    percent,
    rule_sentence,
    seller_rows,
    tested,
    widest_gap,
)
from experiments.reports.page import embed_figure, render_page
from experiments.tables import csv_text

MAX_LISTED = 1000  # groups on the page
MAX_DETAILED = 20  # groups whose sellers it lists
MAX_PLOTTED = 4


class GroupRow(NamedTuple):
    name: str
    verdict: str
    sellers: str
    units: str
    seller: str = ""  # the one with the clearest gap
    measure: str = ""
    gap: str = ""
    interval: str = ""


def group_rows(audit: GroupAudit, limit: int) -> list[GroupRow]:
    """The first groups: violations, and then the largest."""
    rows = []
    for name, verdict, sellers, _, units in audit.groups.iloc[:limit].itertuples():
        row = GroupRow(name, verdict, f"{sellers:,}", amount(units))
        if name in audit.audits:
            measure, seller, gap = widest_gap(audit.audits[name])
            row = row._replace(seller=seller.name, measure=measure, gap=gap.estimate, interval=gap.interval)
        rows.append(row)
    return rows


def group_rule(audit: GroupAudit) -> str:
    agreed = any(one.shares is not None for one in audit.audits.values())
    return rule_sentence(audit.settings, agreed)


def group_sentences(audit: GroupAudit) -> list[str]:
    """What the verdict means here."""
    tally = audit.groups["verdict"].value_counts()
    tolerance = f"±{percent(audit.settings.tolerance)}"
    groups = plural(len(audit.audits) + len(audit.thin), "group")
    if audit.verdict == "violation":
        name = audit.groups.index[0]
        sentences = [
            f"In {tally['violation']:,} of {groups}, some seller's gap in {failed(audit.failed)} is "
            f"more than {tolerance} from fair, by more than chance explains.",
            f"In {quoted(name)}, {clearest_gap(audit.audits[name])}",
        ]
    elif audit.verdict == "neutral":
        sentences = [f"Every seller's {tested(audit.settings)} are within {tolerance} of fair in {groups}."]
    else:
        sentences = [
            f"No group shows a gap beyond {tolerance}. In {tally['inconclusive']:,} of {groups}, the orders "
            "are too few to rule one out.",
            _certifiable(audit),
        ]
    if audit.thin:
        sentences.append(
            f"Too few orders to test in {plural(len(audit.thin), 'group')}: it takes {MIN_BUSY} "
            f"{audit.period}s with orders. A broader column for --within would count them."
        )
    if alone := int(tally.get("not audited", 0)):
        sentences.append(f"Not audited: {plural(alone, 'group')} with one seller, or with no units net.")
    chance = percent(audit.settings.significance)
    return [*sentences, f"The chance of a false finding is at most {chance} over all groups together."]


def _certifiable(audit: GroupAudit) -> str:
    if not audit.thin:
        return certifiable_sentence(audit.certifiable_tolerance)
    least = certifiable_tolerance(*(one.report for one in audit.audits.values())) if audit.audits else None
    return "The log can certify no tolerance for every group" + (
        f", but ±{percent(least)} for the {plural(len(audit.audits), 'group')} tested." if least else "."
    )


def groups_page(audit: GroupAudit) -> str:
    """One self-contained page: the verdict, the sellers of the groups that fail, and the table of groups."""
    verdicts = audit.groups["verdict"]
    shown = [name for name in verdicts.index if name in audit.audits]
    if len(shown) > MAX_PLOTTED:
        shown = list(verdicts.index[verdicts == "violation"][:MAX_DETAILED])
    details = [
        (
            name,
            one,
            seller_rows(one),
            embed_figure(plot_gaps(one), "Each seller's gaps") if i < MAX_PLOTTED else "",
        )
        for i, (name, one) in enumerate((name, audit.audits[name]) for name in shown)
    ]
    return render_page(
        "groups.html",
        title="Neutrality audit",
        audit=audit,
        column=quoted(audit.reading.columns["group"]),
        sentences=group_sentences(audit),
        tally=verdicts.value_counts(sort=False).to_dict(),
        details=details,
        rows=group_rows(audit, MAX_LISTED),
        rule=group_rule(audit),
        confidence=percent(1 - audit.settings.significance),
        stays=STAYS_SHOWN,
        amount=amount,
    )


def groups_csv(audit: GroupAudit) -> str:
    """A row for each seller of each group, with the group's verdict."""
    columns = list(dict.fromkeys(["units", *(key for one in audit.audits.values() for key in one.figures)]))
    rows = []
    for group, verdict in zip(audit.groups.index, audit.groups["verdict"], strict=True):
        counts = audit.counts[group]
        one = audit.audits.get(group)
        figures = one.figures if one else {"units": counts.to_numpy().sum(axis=0)}
        cells = [figures[key].tolist() if key in figures else [""] * counts.shape[1] for key in columns]
        rows += [(group, verdict, *row) for row in zip(counts.columns, *cells, strict=True)]
    return csv_text(("group", "group_verdict", "seller", *columns), rows)
