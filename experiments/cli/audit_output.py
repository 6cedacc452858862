"""What `alloc-env audit` prints and saves."""

from dataclasses import asdict
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from experiments.cli.terminal import VERDICT_STYLES
from experiments.logs.log_audit import GroupAudit
from experiments.logs.seller_audit import LogAudit
from experiments.phrases import quoted
from experiments.reports import audit_words as words
from experiments.reports.audit import audit_page
from experiments.reports.groups import group_rows, group_rule, group_sentences, groups_csv, groups_page

MAX_SHOWN = 40  # sellers in the terminal
MAX_GROUPS = 20
MAX_WARNED = 3  # groups


def contents(result: LogAudit | GroupAudit) -> tuple[bytes, bytes]:
    """The page, and the table of groups if there is one."""
    if isinstance(result, GroupAudit):
        return groups_page(result).encode(), groups_csv(result).encode()
    return audit_page(result).encode(), b""


def summary(result: LogAudit | GroupAudit) -> dict[str, Any]:
    if isinstance(result, GroupAudit):
        periods = result.periods
        warnings = _group_warnings(result, len(result.audits))
        own: dict[str, Any] = dict.fromkeys(("sigma", "sigma_lb", "bound_ok", "more_periods", "wild_periods"))
        own["groups"] = result.groups.reset_index().to_dict("records")
    else:
        periods = result.report.periods
        warnings = result.warnings
        own = {
            "sigma": result.bound.sigma,
            "sigma_lb": result.bound.sigma_lb,
            "bound_ok": result.bound.ok,
            "more_periods": result.more_periods,
            "wild_periods": result.report.wild_periods,
        }
    return {
        "verdict": result.verdict,
        "failed": result.failed,
        "periods": periods,
        "period": result.period,
        "tolerance": result.settings.tolerance,
        "certifiable_tolerance": result.certifiable_tolerance,
        "sellers": result.sellers.reset_index().to_dict("records"),
        **own,
        "advice": result.advice,
        "warnings": warnings,
        "reading": asdict(result.reading),
    }


def show(result: LogAudit | GroupAudit, out: Console) -> None:
    out.print(*result.reading.lines(), sep="\n", style="dim", soft_wrap=True)
    if isinstance(result, GroupAudit):
        table = _group_table(result)
        rule = group_rule(result)
        sentences = group_sentences(result)
        warnings = [*result.advice, *_group_warnings(result, MAX_WARNED)]
    else:
        table = _seller_table(result)
        warnings = [*result.advice, *_stays(result)]
        rule = words.rule_sentence(result.settings, result.shares is not None)
        sentences = [*words.verdict_sentences(result), words.bound_sentence(result)]
    out.print(table)
    out.print(f"{rule}\n", style="dim", soft_wrap=True)
    out.print(f"Verdict: {result.verdict}", style=f"bold {VERDICT_STYLES[result.verdict]}")
    out.print(*sentences, sep="\n", soft_wrap=True)
    if warnings:
        out.print("", *warnings, sep="\n", style="yellow", soft_wrap=True)


def _stays(audit: LogAudit) -> list[str]:
    stays = audit.warnings[:-1]
    if len(stays) > words.STAYS_SHOWN:
        stays[words.STAYS_SHOWN :] = [f"The report names {len(stays) - words.STAYS_SHOWN:,} more."]
    return stays + audit.warnings[-1:]


def _group_warnings(result: GroupAudit, limit: int) -> list[str]:
    """Sellers who came or went, in the groups where that may be the cause of a violation."""
    failing = result.groups.index[result.groups["verdict"] == "violation"]
    warned = [name for name in failing if result.audits[name].warnings][:limit]
    return [f"In {quoted(name)}: {' '.join(_stays(result.audits[name]))}" for name in warned]


def _table(*headers: str, left: tuple[str, ...]) -> Table:
    columns = (Column(name, justify="left" if name in left else "right", overflow="fold") for name in headers)
    return Table(*columns, box=box.SIMPLE_HEAD, collapse_padding=True)


def _seller_table(audit: LogAudit) -> Table:
    rows = words.seller_rows(audit)
    agreed = audit.shares is not None
    gaps = [f"gap in {test}" for test in audit.report.gaps]
    headers = "seller", "units", "share", *["agreed"] * agreed, "σ", *gaps, "finding"
    table = _table(*headers, left=("seller", "finding"))
    if len(rows) > MAX_SHOWN:
        table.caption = f"{MAX_SHOWN} of {len(rows):,} sellers, violations first. The report has all."
        rows = sorted(rows, key=lambda row: row.verdict != "violation")[:MAX_SHOWN]
    for row in rows:
        intervals = [Text(gap.interval, VERDICT_STYLES[gap.verdict]) for gap in row.gaps.values()]
        finding = Text(row.finding, VERDICT_STYLES[row.verdict])
        table.add_row(
            Text(row.name), row.units, row.share, *[row.agreed] * agreed, row.sigma, *intervals, finding
        )
    return table


def _group_table(audit: GroupAudit) -> Table:
    headers = "group", "sellers", "units", "clearest gap", "in", "interval", "verdict"
    table = _table(*headers, left=("group", "clearest gap", "in", "verdict"))
    if len(audit.counts) > MAX_GROUPS:
        table.caption = (
            f"{MAX_GROUPS} of {len(audit.counts):,} groups, violations first. The CSV file has all."
        )
    for row in group_rows(audit, MAX_GROUPS):
        verdict = Text(row.verdict, VERDICT_STYLES.get(row.verdict, "dim"))
        table.add_row(
            Text(row.name), row.sellers, row.units, Text(row.seller), row.measure, row.interval, verdict
        )
    return table
