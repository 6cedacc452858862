"""Warnings on a fitted scenario as a whole, by kind. Those on its model's errors are in `diagnostics.py`."""

from alloc_env.scenarios.scenario import Scenario
from alloc_env.task import Task
from alloc_env.theory import InfeasibleMarketError, solve
from experiments.fitting.level import NOTABLE_TREND
from experiments.fitting.likeness import Likeness
from experiments.phrases import amount, plural


def of_likeness(likeness: Likeness, *, chosen: bool, seasonal: bool) -> dict[str, str]:
    if not likeness.failures:
        return {}
    figures = "; ".join(
        f"{each.name} {each.text(each.played)}, against the history's {each.text(each.history)}"
        for each in likeness.failures
    )
    verdict = "no model matches it. The closest plays" if chosen else "this model does not match it. It plays"
    repeats = not seasonal and any(figure in likeness.failures for figure in likeness.memory[1:])
    return {"unlike": f"Unlike the history: {verdict} {figures}." + " Try --season." * repeats}


def of_absences(absent: float, unit: str, asked: int, cycle: int) -> dict[str, str]:
    """`absent` is the share of periods without a row. `asked` is the cycle that `--season` looked for."""
    found = {
        "no season": asked != cycle
        and f"No season: the history shows no pattern of {plural(asked, unit)} beyond chance, so the "
        "scenario has none. Factors fitted to noise would make demand vary more than it does.",
        "absent periods": absent > 0.1
        and f"Absent periods: {absent:.0%} of the {unit}s have no row and count as zero. If they are gaps in "
        "the record, narrow it with --start and --end.",
    }
    return {name: text for name, text in found.items() if text}


def of_market(scenario: Scenario) -> dict[str, str]:
    remarks = " ".join(Task(scenario, "period").demand_remarks)
    found = {"as played": remarks} if remarks else {}
    try:
        solve(scenario)
    except InfeasibleMarketError as error:
        found["infeasible"] = f"Infeasible with these costs: {error}"
    return found


def of_shift(training: float, evaluation: float) -> dict[str, str]:
    """Between the mean demands of a replayed history's two parts."""
    if abs(evaluation / training - 1) <= NOTABLE_TREND:
        return {}
    return {
        "shift": f"Shift: mean demand is {amount(training)} in the training part and {amount(evaluation)} in "
        "the evaluation part, so routers are evaluated at a level that they never met."
    }
