"""The paper's printed values, by section, beside computed and simulated ones."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import brentq

from alloc_env import theory
from alloc_env.scenarios import load_scenario
from alloc_env.scenarios.scenario import Demand
from alloc_env.theory.newsvendor import FBM, FBP
from experiments.reproduction.claims import Claim, Estimate, Misprint
from experiments.reproduction.simulated import Runs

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


def first_example(runs: Runs) -> Iterator[Claim]:
    claim = partial(Claim, "Example 1")
    for name, (coefficients, variance, msfe) in EXAMPLE_1.items():
        stream = theory.Filter(coefficients)
        errors = runs.mean_square(stream, forecast=True)
        yield claim(f"{name}: variance", variance, stream.variance(), Estimate.of(runs.mean_square(stream)))
        yield claim(f"{name}: MSFE", msfe, stream.root_msfe() ** 2, Estimate.of(errors))


def invertibility(runs: Runs) -> Iterator[Claim]:
    """Three sellers, σ_LB = 1 and σ = 3: the paper has at least one seller's stream non-invertible."""
    demand, claim = Demand(mean=30, sigma=3), partial(Claim, "A stream is non-invertible (1 for yes)")

    def hides_shocks(filters: list[list[float]]) -> float:
        return float(not all(stream.is_invertible() for stream in theory.seller_filters(demand, filters)))

    offsets = hides_shocks(theory.offset_filters(3, RATIO).tolist())
    note = "non-invertibility is necessary only if sellers have equal shares of the current period."
    yield claim("The paper's policy, σ = 3·σ_LB", "1", offsets)
    yield claim(
        "Shares (1, 1, −1), σ = 3·σ_LB", "1", hides_shocks([[3], [3], [-3]]), None, Misprint(note, offsets)
    )


def negative_demand(runs: Runs) -> Iterator[Claim]:
    """The paper gives its thresholds as rough, so they may be off by one."""
    claim = partial(Claim, "Negative demand")
    for name, (variations, power, by_bound, if_independent) in SECTORS.items():
        variation = sum(variations) / 2
        probability = theory.negative_probability(1, [variation])
        yield claim(f"{name}: power of ten of P(D < 0)", power, math.floor(math.log10(probability)))
        for label, printed, bound in (("by the bound", by_bound, True), ("if i.i.d.", if_independent, False)):
            ratio = brentq(_excess_risk, 1, 100, args=(variation, bound))
            yield claim(f"  α for 5 % negative, {label}", printed, ratio, units=1)


def _excess_risk(ratio: float, variation: float, bound: bool) -> float:
    stream = [theory.variation_bound(variation, [1, ratio])] if bound else [variation, variation * ratio]
    return theory.negative_probability(1, stream) - 0.05


def lead_times(runs: Runs) -> Iterator[Claim]:
    """The corollary prints a formula, evaluated here for unit shocks and α = 3."""
    base, note = (
        load_scenario("paper"),
        "the lead-time corollary has wrong signs: 1 + αz has the outer factor α + z.",
    )
    for seller, (name, (theta, printed)) in enumerate(COROLLARY.items()):
        for lead_time, value in enumerate(printed, start=1):
            delayed = base.sellers[0].model_dump() | {"lead_time_fbm": lead_time, "lead_time_fbp": lead_time}
            scenario = base.replace(sellers=[delayed] * 5)  # σ_LB = 1
            stream = theory.seller_filters(scenario.demand, theory.offset_filters(5, RATIO))[seller]
            computed = stream.root_msfe(lead_time) ** 2
            simulated = Estimate.of(runs.informed(scenario, RATIO).msfe[:, seller])
            slip = float(np.sum(np.cumsum(theory.Filter(theta).impulse_response(lead_time + 1)) ** 2))
            misprint = None if math.isclose(slip, computed) else Misprint(note, slip)
            yield Claim("Lead-time MSFE", f"{name}, L = {lead_time}", value, computed, simulated, misprint)


def costs(runs: Runs) -> Iterator[Claim]:
    """K is simulated as a seller's holding and backorder costs over σ, at a σ where all pick one mode."""
    market = theory.Market("paper")
    platform = market.scenario.platform
    for mode, name, sigma in ((FBM, "FBM", 1.2 * market.breakpoints.max()), (FBP, "FBP", market.sigma_lb)):
        run = runs.informed(market.scenario, sigma)
        margins = (platform.margin - platform.commission - market.fulfillment[:, mode]) * run.allocation
        for n, printed in enumerate(COSTS[mode]):
            simulated = Estimate.of((margins - run.utility)[:, n] / sigma)
            yield Claim(
                "Cost table", f"K under {name}, seller {n + 1}", printed, market.cost[n, mode], simulated
            )


def outcomes(runs: Runs) -> Iterator[Claim]:
    market, claim = theory.Market("paper"), partial(Claim, "Uniform split and optimum")
    found = []
    for column, (name, sigma) in enumerate(
        (("Uniform", market.sigma_lb), ("Optimal", theory.solve().sigma_star))
    ):
        run = runs.informed(market.scenario, sigma)
        adopts, stocks = market.adopters(sigma), market.safety_stocks(sigma)
        values = {
            "root MSFE": (sigma, Estimate.of(run.msfe.mean(axis=1)).root()),
            "FBP adopters": (adopts.sum(), Estimate.of(run.fbp.sum(axis=1))),
            "platform payoff": (market.payoff(sigma), Estimate.of(run.payoff)),
            "FBP safety stock": (stocks @ adopts, Estimate.of((run.safety_stock * run.fbp).sum(axis=1))),
            "FBM safety stock": (
                stocks @ ~adopts,
                Estimate.of((run.safety_stock * (1 - run.fbp)).sum(axis=1)),
            ),
            "seller utility": (market.utilities(sigma).sum(), Estimate.of(run.utility.sum(axis=1))),
        }
        for quantity, (computed, simulated) in values.items():
            yield claim(f"{name}: {quantity}", OUTCOMES[quantity][column], computed, simulated)
        found.append(np.array([market.payoff(sigma), market.utilities(sigma).sum(), stocks.sum()]))
    payoff, utility, stock = found[1] / found[0]
    yield claim("Rise in payoff, %", "26.78", 100 * (payoff - 1))
    fall = 100 * (1 - utility)
    twice = Misprint(
        "the fall in seller utility is rounded up, as if by way of three decimals.", round(fall, 3)
    )
    yield claim("Fall in seller utility, %", "26.44", fall, misprint=twice)
    yield claim("Optimal: all safety stock", "80.85", found[1][2])
    yield claim("Safety stock, optimal over uniform", "18", stock)
    cut_off = Misprint(
        "the text cuts σ_UB to its whole part; the figures have it right.", int(market.sigma_ub)
    )
    yield claim("σ_UB in the text", "33", market.sigma_ub, misprint=cut_off)
    yield claim("σ_UB in the figures", "33.956782", market.sigma_ub)


def payoff_figure(runs: Runs) -> Iterator[Claim]:
    market, claim = theory.Market("paper"), partial(Claim, "Payoff figure", units=1)
    note = "two segments of the payoff figure end at the height where the next one starts."
    for seller, (printed_sigma, printed_end, printed_start) in SEGMENTS.items():
        sigma = market.breakpoints[seller - 1]
        simulated, past = (
            Estimate.of(runs.informed(market.scenario, sigma).payoff),
            _payoff_past(market, sigma),
        )
        misprint = Misprint(note, past) if seller in (4, 6) else None
        yield claim(f"Breakpoint of seller {seller}", printed_sigma, sigma)
        yield claim("  payoff there", printed_end, market.payoff(sigma), simulated, misprint)
        yield claim("  payoff just past it", printed_start, past)


def _payoff_past(market: theory.Market, sigma: float) -> float:
    """The limit of V from the right, along its straight segment."""
    return 2 * market.payoff(sigma * PAST) - market.payoff(sigma * PAST**2)


def smoothing(runs: Runs) -> Iterator[Claim]:
    """Simulated sellers estimate σ with more noise than seller 1's margin, so only the error is simulated."""
    market, claim = theory.Market("paper"), partial(Claim, "Exponential smoothing")
    scenario, sigma = market.scenario, theory.solve().sigma_star
    streams = theory.seller_filters(
        scenario.demand, theory.offset_filters(scenario.n_sellers, sigma / market.sigma_lb)
    )
    best = max(map(theory.best_smoothing, set(streams)))
    yield claim("Best λ", "0.00", best)

    smoothers = scenario.replace(behaviour={"forecaster": "smoothing", "smoothing": best})
    rule = theory.smoothing_forecast(best)
    even = theory.forecast_error(theory.demand_filter(scenario.demand) * (1 / scenario.n_sellers), rule)
    simulated = Estimate.of(runs.offset_tracking(smoothers, market.sigma_lb).msfe.mean(axis=1))
    note = "the integral for the MSFE of a linear forecast has 1/N where 1/N² is right."
    misprint = Misprint(note, scenario.n_sellers * even.variance())
    yield claim("MSFE of the uniform split, by the integral", "2.50", even.variance(), simulated, misprint)

    perceived = theory.forecast_error(streams[0], rule).variance() ** 0.5
    simulated = Estimate.of(runs.offset_tracking(smoothers, sigma).msfe.mean(axis=1)).root()
    yield claim("Perceived root MSFE", "8.88", perceived, simulated)
    adopts = market.adopters(perceived)
    yield claim("FBP adopters", "6", adopts.sum())

    note = "the smoothing example values its six adopters at σ*, not at the σ that they perceive."
    stock, slip = (market.safety_stocks([perceived, sigma]) @ adopts).tolist()
    before, payoff = market.safety_stocks(sigma) @ market.adopters(sigma), market.payoff(perceived)
    yield claim("FBP safety stock", "44.35", stock, misprint=Misprint(note, slip))
    yield claim(
        "  its fall, %", "15.9", 100 - 100 * stock / before, None, Misprint(note, 100 - 100 * slip / before)
    )
    yield claim("Platform payoff", "349.70", payoff, misprint=Misprint(note, _payoff_past(market, sigma)))
    yield claim("  its fall, %", "6.1", 100 - 100 * payoff / market.payoff(sigma))


SECTIONS = (
    first_example,
    invertibility,
    costs,
    outcomes,
    payoff_figure,
    smoothing,
    negative_demand,
    lead_times,
)
