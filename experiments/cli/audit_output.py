"""What `alloc-env audit` prints and saves."""

from dataclasses import asdict
from typing import Any

from experiments.cli.terminal import VERDICT_STYLES, show_lines, show_table
from experiments.logs.log_audit import GroupAudit
from experiments.logs.seller_audit import LogAudit
from experiments.phrases import quoted
from experiments.reports import audit_words as words
from experiments.reports.audit import audit_page
from experiments.reports.groups import group_rows, group_rule, group_sentences, groups_csv, groups_page
from experiments.reports.page import Figures
from experiments.tables import Cells

MAX_SHOWN = 40  # sellers in the terminal
MAX_GROUPS = 20
MAX_WARNED = 3  # groups


def files(result: LogAudit | GroupAudit, figures: Figures) -> dict[str, str | bytes]:
    """The page, any table of groups and the figures, by the endings of their names."""
    if isinstance(result, GroupAudit):
        return {"": groups_page(result, figures), "-groups.csv": groups_csv(result), **figures.files}
    return {"": audit_page(result, figures), **figures.files}


def summary(result: LogAudit | GroupAudit) -> dict[str, Any]:
    if isinstance(result, GroupAudit):
        periods = result.periods
        warnings = _group_warnings(result)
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


def show(result: LogAudit | GroupAudit) -> None:
    show_lines(*result.reading.lines(), style="dim")
    if isinstance(result, GroupAudit):
        _show_first(list(group_rows(result, MAX_GROUPS)), len(result.counts), "groups", "CSV file")
        rule = group_rule(result)
        sentences = group_sentences(result)
        warnings = _group_warnings(result)[:MAX_WARNED]
    else:
        rows = words.seller_rows(result)
        if len(rows) > MAX_SHOWN:
            rows.sort(key=lambda row: row.verdict != "violation")
        _show_first(list(map(_cells, rows[:MAX_SHOWN])), len(rows), "sellers", "report")
        rule = words.rule_sentence(result.settings, result.shares is not None)
        sentences = [*words.verdict_sentences(result), words.bound_sentence(result)]
        warnings = _stays(result)
    show_lines(rule, "", style="dim")
    show_lines(f"Verdict: {result.verdict}", style=f"bold {VERDICT_STYLES[result.verdict]}")
    show_lines(*sentences, "")
    for warning in (*result.advice, *warnings):
        show_lines(warning, style="yellow")


def _show_first(rows: list[Cells], total: int, noun: str, file: str) -> None:
    show_table([list(rows[0]), *(list(row.values()) for row in rows)])
    if len(rows) < total:
        show_lines(f"{len(rows)} of {total:,} {noun}, violations first. The {file} has all.", "")


def _cells(row: words.SellerRow) -> Cells:
    cells = {"seller": row.name, "units": row.units, "share": row.share}
    if row.agreed:
        cells["agreed"] = row.agreed
    gaps = {f"gap in {gap.test}": gap.interval for gap in row.gaps}
    return cells | {"σ": row.sigma, **gaps, "finding": row.finding}


def _stays(audit: LogAudit) -> list[str]:
    """The first sellers who came or went, and the advice that follows them."""
    lines = list(audit.warnings)
    if hidden := lines[words.STAYS_SHOWN : -1]:
        lines[words.STAYS_SHOWN : -1] = [f"The report names {len(hidden):,} more."]
    return lines


def _group_warnings(result: GroupAudit) -> list[str]:
    """Sellers who came or went, in the groups where that may be the cause of a violation."""
    failing = result.groups.index[result.groups["verdict"] == "violation"]
    stays = {name: " ".join(_stays(result.audits[name])) for name in failing}
    return [f"In {quoted(name)}: {text}" for name, text in stays.items() if text]
