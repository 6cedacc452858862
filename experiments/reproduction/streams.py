"""What the paper prints about single demand streams: its first example, and its results on filters."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import brentq

from alloc_env import theory
from alloc_env.scenarios import load_scenario
from alloc_env.scenarios.scenario import Demand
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
