"""An audit's findings in words, for the terminal and the page alike."""

from collections.abc import Iterator, Sequence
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
    test: str
    estimate: str
    interval: str
    verdict: Verdict
    least: float  # that its size can be

    @property
    def fault(self) -> str:
        if self.test in STRICTER:
            return f"unlike {self.test}"
        return f"{self.test} too {'high' if self.estimate.startswith('+') else 'low'}"


class SellerRow(NamedTuple):
    name: str
    units: str
    share: str
    agreed: str  # empty where shares are equal
    sigma: str
    gaps: Sequence[Gap]  # in share, in σ, and then any others

    @property
    def verdict(self) -> Verdict:
        return overall(gap.verdict for gap in self.gaps)

    @property
    def finding(self) -> str:
        faults = ", ".join(gap.fault for gap in self.gaps if gap.verdict == "violation")
        return faults or ("within tolerance" if self.verdict == "neutral" else "undecided")


def percent(fraction: float) -> str:
    return f"{100 * fraction:.6g}%"


def _signed(gap: float, tolerance: float) -> str:
    """A gap with enough digits to show on which side of the tolerance it lies."""
    value = 100 * gap
    edge = round(100 * tolerance, 9)
    for digits in range(0 if abs(value) >= 100 else 1, 9):
        if np.sign(round(abs(value), digits) - edge) == np.sign(abs(value) - edge):
            break
    return f"{value:+z,.{digits}f}%".replace("inf%", "∞")


def _gaps(test: str, gaps: Intervals, tolerance: float, floor: float) -> Iterator[Gap]:
    """Each seller's. No interval is shown to reach under `floor`."""
    for estimate, low, high, verdict in zip(*gaps, standing(gaps, tolerance), strict=True):
        interval = f"{_signed(max(low, floor), tolerance)} to {_signed(high, tolerance)}"
        yield Gap(test, _signed(estimate, tolerance), interval, verdict, max(low, -high))


def seller_rows(audit: LogAudit) -> list[SellerRow]:
    """A row for each seller, from the largest share to the smallest, with the intervals that decide."""
    report = audit.report
    counts = audit.counts.to_numpy()
    units = counts.sum(axis=0)
    floors = {"share": -np.inf} if counts.min() < 0 else {}  # signed allocations can have any share
    columns = (
        _gaps(test, gaps, report.tolerance, floors.get(test, -1.0)) for test, gaps in report.gaps.items()
    )
    by_seller = list(zip(*columns, strict=True))
    return [
        SellerRow(
            name=audit.counts.columns[i],
            units=amount(units[i]),
            share=f"{report.share.estimate[i]:.1%}",
            agreed="" if audit.shares is None else f"{audit.shares[i]:.1%}",
            sigma=amount(report.sigma.estimate[i], 3),
            gaps=by_seller[i],
        )
        for i in np.argsort(-units, kind="stable")
    ]


def _stricter(settings: Audit) -> list[str]:
    return [test for test in STRICTER if getattr(settings, test)]


def tested(settings: Audit) -> str:
    """Such as "share and forecast error"."""
    return in_words(["share", "σ", *_stricter(settings)], "and")


def in_words(tests: Sequence[str], conjunction: str = "or") -> str:
    """Such as "share or forecast error"."""
    return f" {conjunction} ".join(", ".join(tests).rsplit(", ", 1)).replace("σ", "forecast error")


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
            f"{audit.counts.shape[1]:,}, the gap in {in_words(audit.failed)} is more than {tolerance} "
            f"from {fair}, by more than chance explains.",
            clearest_gap(audit),
        ]
    sentences = [
        f"{plural(report.periods, audit.period)} neither show a gap beyond {tolerance} nor rule one out.",
        certifiable_sentence(audit.certifiable_tolerance),
    ]
    beyond = np.abs([report.share_gap.estimate, report.sigma_gap.estimate]).max() > report.tolerance
    more = audit.outlook
    if more.as_estimated:
        outcome = "a violation" if beyond else "neutrality"
        sentences.append(
            f"If the gaps stay as they are, {_about(more.as_estimated, audit.period)} would show {outcome}."
        )
    if beyond and more.if_chance:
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


def widest_gap(audit: LogAudit) -> tuple[SellerRow, Gap]:
    """The gap that shows the verdict best, and its seller. A violation's is in the first test that fails."""

    def clarity(pair: tuple[SellerRow, Gap]) -> tuple[bool, bool, float]:
        _, gap = pair
        return gap.verdict == audit.verdict, gap.test in audit.failed[:1], gap.least

    return max(((row, gap) for row in seller_rows(audit) for gap in row.gaps), key=clarity)


def clearest_gap(audit: LogAudit) -> str:
    row, gap = widest_gap(audit)
    if gap.test in STRICTER:
        fact = f"differs from the average seller in its {gap.test}"
    elif gap.test == "share":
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
    figures = (
        f"Sellers' mean forecast error σ is {amount(bound.sigma, 3)}, and the floor σ_LB is "
        f"{amount(bound.sigma_lb, 3)}"
    )
    if not bound.ok:
        return f"{figures}. Only routing that knows future demand gets below it: check how the log was made."
    if bound.sigma_lb <= 1e-6 * bound.sigma:
        return f"{figures}, as total demand is fully predictable."
    if bound.sigma < bound.sigma_lb:
        return f"{figures}: σ is at the floor, within sampling error."
    return f"{figures}: σ is {bound.sigma / bound.sigma_lb:.2f} times what an exactly even split would give."
