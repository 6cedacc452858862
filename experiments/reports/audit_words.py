"""An audit's findings in words, for the terminal and the page alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from alloc_env.audit.stricter import AUTOCOVARIANCES, DISTRIBUTION
from alloc_env.audit.verdicts import Intervals, Verdict, overall, standing
from alloc_env.scenarios.scenario import Audit
from experiments.logs.seller_audit import LogAudit
from experiments.phrases import amount, plural, quoted

STAYS_SHOWN = 6  # sellers who joined or left, before the rest are folded away
STRICTER = {  # what each test's gap is
    AUTOCOVARIANCES: "the largest difference from the average seller's at any lag, as a part of the variance",
    DISTRIBUTION: "the largest difference from the average seller in the part of periods up to any size",
}


class Gap(NamedTuple):
    estimate: str
    interval: str
    verdict: Verdict


class SellerRow(NamedTuple):
    name: str
    units: str
    share: str
    agreed: str  # empty where shares are equal
    sigma: str
    gaps: dict[str, Gap]  # by test
    verdict: Verdict
    finding: str


def percent(fraction: float) -> str:
    return f"{100 * fraction:.6g}%"


def _signed(gap: float, tolerance: float) -> str:
    """A gap with enough digits to show on which side of the tolerance it lies."""
    if not np.isfinite(gap):
        return "+∞" if gap > 0 else "-∞"
    value = 100 * gap
    edge = round(100 * tolerance, 9)
    for digits in range(0 if abs(value) >= 100 else 1, 9):
        if np.sign(round(abs(value), digits) - edge) == np.sign(abs(value) - edge):
            break
    return f"{value:+z,.{digits}f}%"


def _gaps(gap: Intervals, tolerance: float, floor: float) -> list[Gap]:
    ends = zip(gap.estimate, np.maximum(gap.low, floor), gap.high, standing(gap, tolerance), strict=True)
    return [
        Gap(_signed(estimate, tolerance), f"{_signed(low, tolerance)} to {_signed(high, tolerance)}", verdict)
        for estimate, low, high, verdict in ends
    ]


def _fault(test: str, gap: Gap) -> str:
    if test in STRICTER:
        return f"unlike {test}"
    return f"{test} too {'high' if gap.estimate.startswith('+') else 'low'}"


def seller_rows(audit: LogAudit) -> list[SellerRow]:
    """A row for each seller, from the largest share to the smallest, with the intervals that decide."""
    report = audit.report
    counts = audit.counts.to_numpy()
    units = counts.sum(axis=0)
    least = -1.0 if (counts >= 0).all() else -np.inf  # signed allocations can have any share
    columns = {test: _gaps(gap, report.tolerance, least) for test, gap in report.gaps.items()}
    columns["σ"] = _gaps(report.sigma_gap, report.tolerance, -1.0)
    rows = []
    for i in np.argsort(-units, kind="stable").tolist():
        gaps = {test: column[i] for test, column in columns.items()}
        verdict = overall(gap.verdict for gap in gaps.values())
        faults = [_fault(test, gap) for test, gap in gaps.items() if gap.verdict == "violation"]
        rows.append(
            SellerRow(
                name=str(audit.counts.columns[i]),
                units=amount(units[i]),
                share=f"{report.share.estimate[i]:.1%}",
                agreed="" if audit.shares is None else f"{audit.shares.iloc[i]:.1%}",
                sigma=amount(report.sigma.estimate[i], 3),
                gaps=gaps,
                verdict=verdict,
                finding=", ".join(faults) or ("within tolerance" if verdict == "neutral" else "undecided"),
            )
        )
    return rows


def _stricter(settings: Audit) -> list[str]:
    return [test for test in STRICTER if getattr(settings, test)]


def tested(settings: Audit) -> str:
    """Such as "share and forecast error"."""
    return _in_words(["share", "σ", *_stricter(settings)], "and")


def failed(tests: Sequence[str]) -> str:
    """Such as "share or forecast error"."""
    return _in_words(tests, "or")


def _in_words(tests: Sequence[str], conjunction: str) -> str:
    *others, last = ("forecast error" if test == "σ" else test for test in tests)
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def rule_sentence(settings: Audit, agreed: bool) -> str:
    """How a reader checks a finding against the intervals."""
    against = (
        "the agreed share, or from the range of forecast errors σ that such shares explain"
        if agreed
        else "an equal share, or from the sellers' mean forecast error σ"
    )
    return (
        f"A gap is the relative distance from {against}. It is too high or too low when its whole interval "
        f"lies beyond ±{percent(settings.tolerance)}, within tolerance when all of it lies inside, and else "
        "undecided."
    ) + "".join(f" The gap in {test} is {STRICTER[test]}." for test in _stricter(settings))


def verdict_sentences(audit: LogAudit) -> list[str]:
    """What the verdict means here, and what would decide an open one."""
    report = audit.report
    tolerance = f"±{percent(report.tolerance)}"
    fair = "equal" if audit.shares is None else "what the agreed shares give"
    if audit.verdict == "neutral":
        return [
            f"Every seller's {tested(audit.settings)} are within {tolerance} of {fair}, allowing for chance."
        ]
    if audit.verdict == "violation":
        failing = sum(row.verdict == "violation" for row in seller_rows(audit))
        return [
            f"The sellers do not fare {'alike' if audit.shares is None else 'as agreed'}. For {failing:,} of "
            f"{audit.counts.shape[1]:,}, the gap in {failed(audit.failed)} is more than {tolerance} "
            f"from {fair}, by more than chance explains.",
            clearest_gap(audit),
        ]
    sentences = [
        f"{plural(report.periods, audit.period)} neither show a gap beyond {tolerance} nor rule one out.",
        certifiable_sentence(audit.certifiable_tolerance),
    ]
    widest = np.abs([report.share_gap.estimate, report.sigma_gap.estimate]).max()
    more = audit.outlook
    if more.as_estimated:
        outcome = "a violation" if widest > report.tolerance else "neutrality"
        sentences.append(
            f"If the gaps stay as they are, {_about(more.as_estimated, audit.period)} would show {outcome}."
        )
    if widest > report.tolerance and more.if_chance:
        sentences.append(
            f"If they are only chance, showing neutrality takes {_about(more.if_chance, audit.period)}."
        )
    return sentences


def certifiable_sentence(tolerance: float | None) -> str:
    if tolerance is None:
        return "The log can certify no tolerance below ±100%."
    return (
        f"The log can certify ±{percent(tolerance)}: with --tolerance {tolerance:g} the verdict is neutral."
    )


def _about(periods: int, unit: str) -> str:
    return "about " + plural(int(float(f"{periods:.2g}")), f"more {unit}")


class Widest(NamedTuple):
    test: str
    row: SellerRow
    gap: Gap


def widest_gap(audit: LogAudit) -> Widest:
    """The gap that shows the verdict best. A violation is shown in the first test that fails."""
    report = audit.report
    tests = report.failed[:1] or list(report.gaps)
    gaps = [report.gaps[test] for test in tests]
    deciding = np.array([standing(gap, report.tolerance) for gap in gaps]) == audit.verdict
    sure = np.nan_to_num([np.maximum(gap.low, -gap.high) for gap in gaps])  # the least that each gap can be
    sure[~deciding] = -np.inf
    index, seller = divmod(int(sure.argmax()), sure.shape[1])
    row = next(row for row in seller_rows(audit) if row.name == audit.counts.columns[seller])
    return Widest(tests[index], row, row.gaps[tests[index]])


def clearest_gap(audit: LogAudit) -> str:
    test, row, gap = widest_gap(audit)
    if test in STRICTER:
        fact = f"differs from the average seller in its {test}"
    elif test == "share":
        fair = f"an equal share is {1 / audit.counts.shape[1]:.1%}"
        fact = f"gets {row.share} of the units, where {f'{row.agreed} is agreed' if row.agreed else fair}"
    else:
        fact = f"has a forecast error of {row.sigma} units a {audit.period}"
        mean = f", where the sellers' mean is {amount(audit.report.sigma.estimate.mean(), 3)}"
        fact += ", outside what its agreed share explains" if row.agreed else mean
    sentence = f"{quoted(row.name)} {fact}: a gap of {gap.estimate}, with an interval of {gap.interval}."
    if audit.report.wild_periods:
        sentence += (
            f" Shares, errors and gaps leave out {plural(audit.report.wild_periods, audit.period)} in "
            "stretches with wild orders, which would mask what the rest show."
        )
    return sentence


def bound_sentence(audit: LogAudit) -> str:
    """The sellers' mean σ against the floor that an even split would give."""
    bound = audit.bound
    sigma = amount(bound.sigma, 3)
    floor = amount(bound.sigma_lb, 3)
    figures = f"Sellers' mean forecast error σ is {sigma}, and the floor σ_LB is {floor}"
    if not bound.ok:
        return f"{figures}. Only routing that knows future demand gets below it: check how the log was made."
    if bound.sigma_lb < 1e-6 * bound.sigma or bound.sigma_lb == 0:
        return f"{figures}, as total demand is fully predictable."
    if bound.sigma < bound.sigma_lb:
        return f"{figures}: σ is at the floor, within sampling error."
    return f"{figures}: σ is {bound.sigma / bound.sigma_lb:.2f} times what an exactly even split would give."
