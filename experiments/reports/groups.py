"""An audit within groups, in words, as a page and as a CSV file."""

from collections.abc import Iterator

import pandas as pd

from experiments.logs.evidence import certifiable_tolerance
from experiments.logs.log_audit import MIN_BUSY, GroupAudit
from experiments.phrases import amount, plural, quoted
from experiments.reports.audit import plot_gaps
from experiments.reports.audit_words import (
    STAYS_SHOWN,
    certifiable_sentence,
    clearest_gap,
    in_words,
    percent,
    rule_sentence,
    seller_rows,
    tested,
    widest_gap,
)
from experiments.reports.page import Figures, render_page
from experiments.tables import Cells, csv_text

MAX_LISTED = 1000  # groups on the page
MAX_DETAILED = 20  # groups whose sellers it lists
MAX_PLOTTED = 4
HEADERS = ("group", "sellers", "units", "clearest gap", "in", "gap", "interval", "verdict")


def group_rows(audit: GroupAudit, limit: int) -> Iterator[Cells]:
    """The first groups: violations, and then the largest."""
    for name, verdict, sellers, _, units in audit.groups.head(limit).itertuples():
        clearest = ["", "", "", ""]
        if name in audit.audits:
            seller, gap = widest_gap(audit.audits[name])
            clearest = [seller.name, gap.test, gap.estimate, gap.interval]
        yield dict(zip(HEADERS, [name, f"{sellers:,}", amount(units), *clearest, verdict], strict=True))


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
            f"In {tally['violation']:,} of {groups}, some seller's gap in {in_words(audit.failed)} is "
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
    if alone := tally.get("not audited"):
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


def groups_page(audit: GroupAudit, figures: Figures) -> str:
    """One self-contained page: the verdict, the sellers of the groups that fail, and the table of groups."""
    verdicts = audit.groups["verdict"]
    shown = [name for name in verdicts.index if name in audit.audits]
    if len(shown) > MAX_PLOTTED:
        shown = list(verdicts.index[verdicts == "violation"][:MAX_DETAILED])
    return render_page(
        "groups.html",
        audit=audit,
        column=quoted(audit.reading.columns["group"]),
        sentences=group_sentences(audit),
        tally=verdicts.value_counts(sort=False).to_dict(),
        details={name: seller_rows(audit.audits[name]) for name in shown},
        plots={
            name: figures.embed(plot_gaps(audit.audits[name]), "Each seller's gaps", "gaps", name)
            for name in shown[:MAX_PLOTTED]
        },
        rows=list(group_rows(audit, MAX_LISTED)),
        rule=group_rule(audit),
        confidence=percent(1 - audit.settings.significance),
        stays=STAYS_SHOWN,
        amount=amount,
    )


def groups_csv(audit: GroupAudit) -> str:
    """A row for each seller of each group, with the group's verdict."""
    rows = [
        (group, verdict, *seller)
        for group, verdict, *_ in audit.groups.itertuples()
        for seller in zip(
            audit.counts[group].columns, audit.counts[group].to_numpy().sum(axis=0), strict=True
        )
    ]
    table = pd.DataFrame(rows, columns=["group", "group_verdict", "seller", "units"])
    if audit.audits:
        table = table.join(audit.sellers.drop(columns="units"), on=["group", "seller"])
    return csv_text(table.columns.tolist(), table.to_numpy(object, na_value="").tolist())
