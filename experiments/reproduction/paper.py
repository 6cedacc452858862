"""The paper's printed values, by section, beside computed and simulated ones."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.signal import lfilter

from alloc_env import theory
from alloc_env.scenarios import load_scenario
from alloc_env.support.arrays import Floats
from alloc_env.theory.newsvendor import FBM, FBP, seller_costs
from experiments.reproduction.simulated import ROUNDING, WARM_UP, Estimate, Runs

PAPER = load_scenario("paper")
MARKET = theory.Market(PAPER)
SIGMA_STAR = theory.solve(PAPER).sigma_star

EXAMPLE_1 = {  # ψ_n, and its printed variance and MSFE
    "Case 1, seller 1": ((0.5, -0.2, -0.48), "0.5204", "0.36"),
    "Case 1, seller 2": ((0.5, 1.0, 0.48), "1.4804", "0.36"),
    "Case 2, seller 1": ((0.2, 0.85), "0.7625", "0.7225"),
    "Case 2, seller 2": ((0.8, -0.35), "0.7625", "0.64"),
}
SECTORS = {  # the range of CV; then the printed power of ten of P(D < 0), and the two largest safe α
    "Furniture": ((0.081, 0.108), "-26", "5", "7"),
    "Electronics": ((0.166, 0.244), "-7", "2", "3"),
}
RATIO = 3
COROLLARY = {  # for sellers 1 to 4 of 5: T_n, its θ as printed, and the MSFE that gives for L = 1, 2, 3
    "1 + 3z + 3z²": ((-RATIO, -RATIO, 1), ("45", "70", "95")),
    "1 − 3z²": ((RATIO, 0, -1), ("18", "22", "26")),
    "1 − 3z": ((-RATIO, -1), ("25", "41", "57")),
    "1 + 3z": ((RATIO, -1), ("13", "17", "21")),
}
PAST = 1 + 1e-6  # just past a breakpoint, and the tolerance for ties

COSTS = {
    FBM: ["1.250", "1.479", "1.757", "1.830", "2.115", "2.438", "2.591", "3.159", "3.229", "3.191"],
    FBP: ["3.703", "3.382", "3.791", "3.250", "3.606", "3.500", "3.382", "3.703", "3.791", "3.606"],
}
OUTCOMES = {  # under the uniform split, and at the optimum
    "root MSFE": ("0.50", "8.87"),
    "FBP adopters": ("10", "7"),
    "platform payoff": ("293.78", "372.45"),
    "FBP safety stock": ("4.39", "52.73"),
    "FBM safety stock": ("0.00", "28.12"),
    "seller utility": ("1107.14", "814.47"),
}
SEGMENTS = {  # the payoff figure's coordinates: a seller's breakpoint, and V at it and just past it
    10: ("1.737330", "315.491411", "306.378882"),
    9: ("5.070600", "358.908484", "342.877126"),
    8: ("6.900048", "368.088446", "349.051915"),
    1: ("8.867804", "372.451487", "349.697198"),
    3: ("9.660610", "357.626971", "332.515027"),
    2: ("11.353750", "346.100482", "322.365157"),
    5: ("11.473172", "323.136839", "296.581966"),
    4: ("12.990850", "279.159337", "279.159337"),
    6: ("14.135895", "253.081224", "253.081224"),
    7: ("16.702444", "257.090346", "225.000000"),
}


class Misprint(NamedTuple):
    """Why a printed value is wrong. `slip` is what repeating the error computes."""

    note: str
    slip: float


@dataclass(frozen=True)
class Claim:
    """A printed value, and whether theory and simulation bear it out."""

    quantity: str
    printed: str  # with the paper's digits, which set the tolerance
    computed: float
    simulated: Estimate | None = None
    misprint: Misprint | None = None
    units: float = 0.5  # the tolerance, in units of the last printed digit

    @property
    def decimals(self) -> int:
        return len(self.printed.partition(".")[2])

    @property
    def status(self) -> Literal["ok", "misprint", "mismatch"]:
        """A known misprint excuses a difference only if repeating its error gives the printed value."""
        if self.simulated is not None and not self.simulated.covers(self.computed):
            return "mismatch"
        if self._prints_as(self.computed):
            return "ok"
        return "misprint" if self.misprint and self._prints_as(self.misprint.slip) else "mismatch"

    def _prints_as(self, value: float) -> bool:
        return bool(abs(value - float(self.printed)) <= self.units * 10.0**-self.decimals + ROUNDING)

    def as_dict(self) -> dict[str, Any]:
        simulated = self.simulated
        return {
            "quantity": self.quantity,
            "printed": float(self.printed),
            "computed": float(self.computed),
            "simulated": simulated and simulated.mean,
            "simulated_ci": simulated
            and [simulated.mean - simulated.margin, simulated.mean + simulated.margin],
            "status": self.status,
            "note": self.misprint and self.misprint.note,
        }


def first_example(runs: Runs) -> Iterator[Claim]:
    """A stream's forecast errors are what the inverse of its outer factor makes of it."""
    for name, (coefficients, variance, msfe) in EXAMPLE_1.items():
        stream = theory.Filter(coefficients)
        paths = runs.paths(coefficients)
        outer = stream.outer().numerator
        errors = lfilter([outer[0]], outer, paths)
        yield Claim(f"{name}: variance", variance, stream.variance(), _mean_square(paths))
        yield Claim(f"{name}: MSFE", msfe, stream.root_msfe() ** 2, _mean_square(errors))


def _mean_square(paths: Floats) -> Estimate:
    return Estimate.of(np.mean(paths[:, WARM_UP:] ** 2, axis=1))


def invertibility(runs: Runs) -> Iterator[Claim]:
    """Three sellers, σ_LB = 1 and σ = 3: the paper has at least one seller's stream non-invertible."""

    def hides_shocks(filters: Iterable[ArrayLike]) -> bool:
        return not all(theory.Filter(each).is_invertible() for each in filters)

    offsets = hides_shocks(theory.offset_filters(3, RATIO))
    note = "non-invertibility is necessary only if sellers have equal shares of the current period."
    yield Claim("The paper's policy, σ = 3·σ_LB", "1", offsets)
    yield Claim(
        "Shares (1, 1, −1), σ = 3·σ_LB", "1", hides_shocks([[3], [3], [-3]]), None, Misprint(note, offsets)
    )


def negative_demand(runs: Runs) -> Iterator[Claim]:
    """The paper gives its thresholds as rough, so they may be off by one."""
    for name, (variations, power, by_bound, if_independent) in SECTORS.items():
        variation = sum(variations) / 2
        probability = theory.negative_probability(1, [variation])
        yield Claim(f"{name}: power of ten of P(D < 0)", power, math.floor(math.log10(probability)))
        for label, printed, bound in (("by the bound", by_bound, True), ("if i.i.d.", if_independent, False)):
            ratio = brentq(_excess_risk, 1, 100, args=(variation, bound))
            yield Claim(f"  α for 5 % negative, {label}", printed, ratio, units=1)


def _excess_risk(ratio: float, variation: float, bound: bool) -> float:
    stream = [theory.variation_bound(variation, [1, ratio])] if bound else [variation, variation * ratio]
    return theory.negative_probability(1, stream) - 0.05


def lead_times(runs: Runs) -> Iterator[Claim]:
    """The corollary prints a formula, evaluated here for unit shocks and α = 3."""
    note = "the lead-time corollary has wrong signs: 1 + αz has the outer factor α + z."
    filters = theory.offset_filters(5, RATIO)
    for seller, (name, (theta, printed)) in enumerate(COROLLARY.items()):
        for lead_time, value in enumerate(printed, start=1):
            delayed = PAPER.sellers[0].replace(lead_time_fbm=lead_time, lead_time_fbp=lead_time)
            run = runs.informed(PAPER.replace(sellers=[delayed] * 5), RATIO)  # σ_LB = 1
            computed = theory.Filter(filters[seller]).root_msfe(lead_time) ** 2
            slip = sum(np.cumsum(theory.Filter(theta).impulse_response(lead_time + 1)) ** 2)
            misprint = None if math.isclose(slip, computed) else Misprint(note, slip)
            yield Claim(
                f"{name}, L = {lead_time}", value, computed, Estimate.of(run.msfe[:, seller]), misprint
            )


def costs(runs: Runs) -> Iterator[Claim]:
    """K is simulated as a seller's holding and backorder costs over σ, at a σ where all pick one mode."""
    for mode, name, sigma in ((FBM, "FBM", 1.2 * MARKET.breakpoints.max()), (FBP, "FBP", MARKET.sigma_lb)):
        run = runs.informed(PAPER, sigma)
        margins = seller_costs(PAPER).unit_margin[:, mode] * run.allocation
        for n, printed in enumerate(COSTS[mode]):
            simulated = Estimate.of((margins - run.utility)[:, n] / sigma)
            yield Claim(f"K under {name}, seller {n + 1}", printed, MARKET.cost[n, mode], simulated)


def computed_outcomes(sigma: float) -> dict[str, float]:
    adopts = MARKET.adopters(sigma)
    stocks = MARKET.safety_stocks(sigma)
    return {
        "root MSFE": sigma,
        "FBP adopters": adopts.sum(),
        "platform payoff": MARKET.payoff(sigma),
        "FBP safety stock": stocks[adopts].sum(),
        "FBM safety stock": stocks[~adopts].sum(),
        "seller utility": MARKET.utilities(sigma).sum(),
    }


def simulated_outcomes(sigma: float, runs: Runs) -> dict[str, Estimate]:
    run = runs.informed(PAPER, sigma)
    return {
        "root MSFE": Estimate.of(run.msfe.mean(axis=1)).root(),
        "FBP adopters": Estimate.of(run.fbp.sum(axis=1)),
        "platform payoff": Estimate.of(run.payoff),
        "FBP safety stock": Estimate.of((run.safety_stock * run.fbp).sum(axis=1)),
        "FBM safety stock": Estimate.of((run.safety_stock * (1 - run.fbp)).sum(axis=1)),
        "seller utility": Estimate.of(run.utility.sum(axis=1)),
    }


def outcomes(runs: Runs) -> Iterator[Claim]:
    sigmas = [MARKET.sigma_lb, SIGMA_STAR]
    for column, name in enumerate(("Uniform", "Optimal")):
        simulated = simulated_outcomes(sigmas[column], runs)
        for quantity, value in computed_outcomes(sigmas[column]).items():
            yield Claim(f"{name}: {quantity}", OUTCOMES[quantity][column], value, simulated[quantity])
    yield Claim("Rise in payoff, %", "26.78", -_fall(*MARKET.payoff(sigmas)))
    fall = _fall(*MARKET.utilities(sigmas).sum(axis=1))
    uniform_stock, optimal_stock = MARKET.safety_stocks(sigmas).sum(axis=1)
    twice = Misprint(
        "the fall in seller utility is rounded up, as if by way of three decimals.", round(fall, 3)
    )
    yield Claim("Fall in seller utility, %", "26.44", fall, misprint=twice)
    yield Claim("Optimal: all safety stock", "80.85", optimal_stock)
    yield Claim("Safety stock, optimal over uniform", "18", optimal_stock / uniform_stock)
    cut_off = Misprint(
        "the text cuts σ_UB to its whole part; the figures have it right.", int(MARKET.sigma_ub)
    )
    yield Claim("σ_UB in the text", "33", MARKET.sigma_ub, misprint=cut_off)
    yield Claim("σ_UB in the figures", "33.956782", MARKET.sigma_ub)


def _fall(before: float, after: float) -> float:
    """In %."""
    return 100 * (1 - after / before)


def payoff_figure(runs: Runs) -> Iterator[Claim]:
    note = "two segments of the payoff figure end at the height where the next one starts."
    for seller, (printed_sigma, printed_end, printed_start) in SEGMENTS.items():
        sigma = MARKET.breakpoints[seller - 1]
        simulated = Estimate.of(runs.informed(PAPER, sigma).payoff)
        past = _payoff_past(sigma)
        misprint = Misprint(note, past) if seller in (4, 6) else None
        yield Claim(f"Breakpoint of seller {seller}", printed_sigma, sigma, units=1)
        yield Claim("  payoff there", printed_end, MARKET.payoff(sigma), simulated, misprint, units=1)
        yield Claim("  payoff just past it", printed_start, past, units=1)


def _payoff_past(sigma: float) -> float:
    """The limit of V from the right, along its straight segment."""
    return 2 * MARKET.payoff(sigma * PAST) - MARKET.payoff(sigma * PAST**2)


def smoothing(runs: Runs) -> Iterator[Claim]:
    """Simulated sellers estimate σ with more noise than seller 1's margin, so only the error is simulated."""
    policy = theory.offset_filters(PAPER.n_sellers, SIGMA_STAR / MARKET.sigma_lb)
    streams = theory.seller_filters(PAPER.demand, policy)
    best = max(map(theory.best_smoothing, streams))
    yield Claim("Best λ", "0.00", best)

    smoothers = PAPER.replace(behaviour={"forecaster": "smoothing", "smoothing": best})
    rule = theory.smoothing_forecast(best)
    even = theory.forecast_error(theory.Filter([MARKET.sigma_lb]), rule).variance()
    simulated = Estimate.of(runs.offset_tracking(smoothers, MARKET.sigma_lb).msfe.mean(axis=1))
    note = "the integral for the MSFE of a linear forecast has 1/N where 1/N² is right."
    misprint = Misprint(note, PAPER.n_sellers * even)
    yield Claim("MSFE of the uniform split, by the integral", "2.50", even, simulated, misprint)

    perceived = theory.forecast_error(streams[0], rule).variance() ** 0.5
    simulated = Estimate.of(runs.offset_tracking(smoothers, SIGMA_STAR).msfe.mean(axis=1)).root()
    yield Claim("Perceived root MSFE", "8.88", perceived, simulated)
    adopts = MARKET.adopters(perceived)
    yield Claim("FBP adopters", "6", adopts.sum())

    note = "the smoothing example values its six adopters at σ*, not at the σ that they perceive."
    stock, slip = MARKET.safety_stocks([perceived, SIGMA_STAR]) @ adopts
    before = computed_outcomes(SIGMA_STAR)["FBP safety stock"]
    payoff = MARKET.payoff(perceived)
    yield Claim("FBP safety stock", "44.35", stock, misprint=Misprint(note, slip))
    yield Claim("  its fall, %", "15.9", _fall(before, stock), misprint=Misprint(note, _fall(before, slip)))
    yield Claim("Platform payoff", "349.70", payoff, misprint=Misprint(note, _payoff_past(SIGMA_STAR)))
    yield Claim("  its fall, %", "6.1", _fall(MARKET.payoff(SIGMA_STAR), payoff))


SECTIONS = {
    "Example 1": first_example,
    "A stream is non-invertible (1 for yes)": invertibility,
    "Cost table": costs,
    "Uniform split and optimum": outcomes,
    "Payoff figure": payoff_figure,
    "Exponential smoothing": smoothing,
    "Negative demand": negative_demand,
    "Lead-time MSFE": lead_times,
}
