"""`alloc-env solve`: the paper's optimum for a scenario."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from experiments.cli.options import Done, MarketOptions, command
from experiments.cli.terminal import show_lines, show_notes, show_table

if TYPE_CHECKING:
    from alloc_env.scenarios.scenario import Scenario

SHOWN_SELLERS = 50
SELLER_HEADER = ("Seller", "Breakpoint", "At σ_LB", "At σ*", "Safety stock at σ*", "Utility at σ*")


@command()
def solve(market: MarketOptions) -> Done:
    """Find the best neutral policy in theory, and whether whole orders can implement it.

    A seller's breakpoint is the σ past which it changes between FBP and FBM. With adaptive sellers, the
    ceiling is that against their best response.

    --json prints the fields of theory.Solution, with scenario, ceiling, no_ceiling_because, theory_applies,
    within_order_cap, negative_probability, sellers and notes.
    """
    result = _result(market.load())
    show_lines(f"Scenario {result['scenario']}", style="bold")
    show_table(_policies(result))
    show_table([SELLER_HEADER, *map(_seller, result["sellers"][:SHOWN_SELLERS])])
    if len(result["sellers"]) > SHOWN_SELLERS:
        show_lines(f"The first {SHOWN_SELLERS} of {len(result['sellers']):,} sellers; --json lists them all.")
    show_notes([*_verdict(result), *result["notes"]])
    return Done(result)


def _result(scenario: "Scenario") -> dict[str, Any]:
    from alloc_env import theory
    from alloc_env.ceiling import ceiling_of
    from alloc_env.task import Task
    from experiments.scoring.judge.evaluation import EPISODES, evaluation_seeds

    solution = theory.solve(scenario)
    market = theory.Market(scenario)
    sigma = solution.sigma_star
    n_sellers = scenario.n_sellers
    streams = theory.seller_filters(
        scenario.demand, theory.offset_filters(n_sellers, sigma / market.sigma_lb)
    )
    columns = {
        "name": scenario.seller_names,
        "breakpoint": market.breakpoints.tolist(),
        "mode_uniform": ["FBP" if adopts else "FBM" for adopts in market.adopters(market.sigma_lb)],
        "mode": ["FBP" if adopts else "FBM" for adopts in market.adopters(sigma)],
        "safety_stock": market.safety_stocks(sigma).tolist(),
        "utility": market.utilities(sigma).tolist(),
    }
    task = Task(scenario, "period")
    beyond = scenario.beyond_theory
    ceiling = ceiling_of(task, evaluation_seeds(0))
    because = scenario.no_ceiling_because or "some drawn markets have no feasible σ"
    drawn = scenario.hidden_costs and ceiling is not None
    notes = {
        "V only approaches its supremum, so σ* is a millionth away from that point.": not solution.attained,
        "Under the uniform split a seller makes a loss, so its payoff is 0.": (
            solution.payoff_uniform == 0 and market.utilities(market.sigma_lb).min() < 0
        ),
        "With lead times, these payoffs are for the paper's offsets. Other policies with the same σ have "
        "other lead-time errors, and may earn more.": scenario.has_lead_times,
        "The theory ignores sellers' capacities.": scenario.has_capacities,
        "The theory uses the scenario's ARMA demand, not its replayed history.": bool(scenario.demand.replay),
        f"These figures are for the paper's model, and this market differs: {', and '.join(beyond)}.": beyond,
        f"The ceiling is the mean of those of the {EPISODES} markets that `compare` draws.": drawn,
    }
    return {
        "scenario": scenario.name,
        **asdict(solution),
        "order_ceiling": None if scenario.has_learning_sellers else ceiling,
        "ceiling": ceiling,
        "no_ceiling_because": because if ceiling is None else None,
        "theory_applies": not beyond,
        "within_order_cap": sigma <= solution.order_cap,
        "negative_probability": max(
            theory.negative_probability(scenario.demand.mean / n_sellers, stream) for stream in set(streams)
        ),
        "sellers": [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
        "notes": [note for note, applies in notes.items() if applies] + task.demand_remarks,
    }


def _policies(result: dict[str, Any]) -> list[list[str]]:
    rows = [["Policy", "σ", "Payoff"]]
    for policy, sigma, payoff in (
        ("Uniform split (σ_LB)", "sigma_lb", "payoff_uniform"),
        ("Optimum, signed allocation (σ*)", "sigma_star", "payoff_star"),
        ("Order ceiling, none negative", "order_sigma", "order_ceiling"),
    ):
        shown = result["theory_applies"] and result[payoff] is not None
        rows.append([policy, _number(result[sigma], 4), _number(result[payoff], 2) if shown else ""])
    return [*rows, ["Last σ without a loss (σ_UB)", _number(result["sigma_ub"], 4), ""]]


def _seller(seller: dict[str, Any]) -> list[str]:
    return [
        seller["name"],
        _number(seller["breakpoint"], 4) if 0 < seller["breakpoint"] < float("inf") else "none",
        seller["mode_uniform"],
        seller["mode"],
        _number(seller["safety_stock"], 2),
        _number(seller["utility"], 2),
    ]


def _number(value: float, decimals: int) -> str:
    return f"{value:,.{decimals}f}" if value == 0 or 0.01 <= abs(value) < 1e12 else f"{value:.3g}"


def _verdict(result: dict[str, Any]) -> Iterator[str]:
    if result["no_ceiling_because"]:
        yield f"The theory gives no ceiling here: {result['no_ceiling_because']}."
        return
    ceiling = _number(result["ceiling"], 2)
    cap = _number(result["order_cap"], 4)
    negative = result["negative_probability"]
    if result["order_ceiling"] is None:
        yield (
            f"Against sellers' best response, the ceiling is {ceiling}. "
            "It is an upper bound, which no router is known to reach."
        )
    elif not result["theory_applies"]:
        yield f"With whole orders, the ceiling is {ceiling}."
    else:
        if result["within_order_cap"]:
            yield f"Whole orders can implement the optimum: σ* is within their cap of {cap}."
        else:
            yield (
                f"Whole orders cannot implement the optimum: they cap σ at {cap}, "
                f"and the payoff at {ceiling}."
            )
        yield (
            f"The paper's policy for σ* gives a seller a negative allocation in up to {100 * negative:.1f} % "
            "of periods."
        )
        if result["within_order_cap"] and negative > 0.05 and result["sigma_star"] > result["sigma_lb"]:
            yield "The lottery raises σ without negative allocations."
