"""An audit's findings in words, for the terminal and the page alike."""

from typing import NamedTuple

import numpy as np

from alloc_env.audit import Intervals, Verdict
from experiments.logs.log_audit import LogAudit
from experiments.logs.periods_needed import outlook
from experiments.phrases import amount, plural, quoted

STAYS_SHOWN = 6  # sellers who joined or left, before the rest are folded away


class Figures(NamedTuple):
    estimate: str
    interval: str


class SellerRow(NamedTuple):
    name: str
    units: str
    share: Figures
    sigma: Figures
    verdict: Verdict
    finding: str


def percent(fraction: float) -> str:
    return f"{100 * fraction:.6g}%"


def standing(gap: Intervals, tolerance: float) -> list[Verdict]:
    """Whether each seller's interval lies outside the tolerance, inside it or across its edge."""
    return [
        "violation"
        if low > tolerance or high < -tolerance
        else "neutral"
        if max(-low, high) <= tolerance
        else "inconclusive"
        for low, high in zip(gap.low, gap.high, strict=True)
    ]


def seller_rows(audit: LogAudit) -> list[SellerRow]:
    """A row for each seller, from the largest share to the smallest."""
    report, units = audit.report, audit.counts.sum().to_numpy()
    gaps = {"share": report.share_gap, "σ": report.sigma_gap}
    standings = {what: standing(gap, report.tolerance) for what, gap in gaps.items()}
    shares = np.array(report.share)
    if (audit.counts >= 0).all(axis=None):  # signed allocations can have any share
        shares = shares.clip(0, 1)
    rows = []
    for i in np.argsort(-units, kind="stable"):
        faults = [
            f"{what} too {'high' if gap.estimate[i] > 0 else 'low'}"
            for what, gap in gaps.items()
            if standings[what][i] == "violation"
        ]
        within = all(verdicts[i] == "neutral" for verdicts in standings.values())
        share, sigma = (
            [f"{part[i]:.1%}" for part in shares],
            [amount(part[i], 3) for part in report.sigma],
        )
        rows.append(
            SellerRow(
                name=str(audit.counts.columns[i]),
                units=amount(units[i]),
                share=Figures(share[0], " to ".join(share[1:])),
                sigma=Figures(sigma[0], " to ".join(sigma[1:])),
                verdict="violation" if faults else "neutral" if within else "inconclusive",
                finding=", ".join(faults) or ("within tolerance" if within else "undecided"),
            )
        )
    return rows


def verdict_sentences(audit: LogAudit) -> list[str]:
    """What the verdict means here, and what would decide an open one."""
    report, tolerance = audit.report, f"±{percent(audit.report.tolerance)}"
    if audit.verdict == "neutral":
        return [
            f"Every seller's share and forecast error are within {tolerance} of equal, allowing for chance."
        ]
    if audit.verdict == "violation":
        failing = sum(row.verdict == "violation" for row in seller_rows(audit))
        return [
            f"The sellers do not fare alike. For {failing} of {audit.counts.shape[1]}, the share of units "
            f"or the forecast error is more than {tolerance} from equal, by more than chance explains.",
            _clearest_gap(audit),
        ]
    sentences = [
        f"{plural(report.periods, audit.period)} neither show a gap beyond {tolerance} nor rule one out."
    ]
    widest = np.abs([report.share_gap.estimate, report.sigma_gap.estimate]).max()
    more = outlook(audit.counts.to_numpy(), audit.settings)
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


def _about(periods: int, unit: str) -> str:
    return "about " + plural(int(float(f"{periods:.2g}")), f"more {unit}")


def _clearest_gap(audit: LogAudit) -> str:
    report, names = audit.report, audit.counts.columns
    share, sigma = (np.maximum(gap.low, -gap.high) for gap in (report.share_gap, report.sigma_gap))
    if share.max() > report.tolerance:
        i = int(share.argmax())
        return (
            f"{quoted(names[i])} gets {report.share.estimate[i]:.1%} of the units, "
            f"where an equal share is {1 / len(names):.1%}."
        )
    i = int(sigma.argmax())
    return (
        f"{quoted(names[i])} has a forecast error of {amount(report.sigma.estimate[i], 3)} units a "
        f"{audit.period}, where the sellers' mean is {amount(report.sigma.estimate.mean(), 3)}."
    )


def bound_sentence(audit: LogAudit) -> str:
    """The sellers' mean σ against the floor that an even split would give."""
    bound = audit.bound
    sigma, floor = amount(bound.sigma, 3), amount(bound.sigma_lb, 3)
    figures = f"Sellers' mean forecast error σ is {sigma}, and the floor σ_LB is {floor}"
    if not bound.ok:
        return f"{figures}. Only routing that knows future demand gets below it: check how the log was made."
    if bound.sigma_lb < 1e-6 * bound.sigma or bound.sigma_lb == 0:
        return f"{figures}, as total demand is fully predictable."
    return f"{figures}: σ is {bound.sigma / bound.sigma_lb:.2f} times what an exactly even split would give."
