"""A fitted market as a commented scenario file."""

import textwrap
from collections.abc import Sequence

import tomlkit

from alloc_env.scenarios.scenario import Episode
from alloc_env.support.text import one_line
from experiments.fitting.demand_fit import DemandFit
from experiments.reader.values.numbers import number_text

_PRICES = {
    "margin": "a seller's margin on a unit, before commission and fulfillment",
    "commission": "paid to the platform on every unit",
    "fulfillment_fee": "paid on each unit that the platform fulfills (FBP)",
    "storage_fee": "paid on each unit stored under FBP for a period",
    "fulfillment_payoff": "what the platform nets on each FBP unit",
    "storage_payoff": "what it nets on each unit of FBP base stock",
}
_VALUES = {
    "empirical": "Equally likely orders, which each period scales to its mean.",
    "intermittent": "Equally likely orders of a period that has any. Its mean sets the chance of that.",
}


def scenario_text(fit: DemandFit) -> str:
    """The TOML of `fit.scenario`, with its source, standard errors, warnings and placeholders in comments."""
    scenario = fit.scenario
    readings = fit.reading.lines() + (fit.seller_reading.lines() if fit.seller_reading else [])
    head = {"format_version": scenario.format_version, "name": scenario.name}
    blocks = [
        _comment("Written by alloc-env fit.", *readings) + tomlkit.dumps(head),
        _comment(fit.describe(), _likeness(fit), *fit.warnings.values()) + _demand(fit),
        _comment(fit.placeholders)
        + "[platform]\n"
        + "".join(_entry(key, value, _PRICES[key]) for key, value in scenario.platform),
        _comment(
            ("Placeholders. " if fit.seller_reading is None else "")
            + f"Each seller's own costs of holding a unit for a {fit.period}, of a unit backordered for a "
            f"{fit.period}, and of fulfilling a unit."
        )
        + tomlkit.dumps(
            {"sellers": [seller.model_dump(exclude_defaults=True) for seller in scenario.sellers]}
        ),
    ]
    if scenario.episode != Episode():
        blocks.append(
            "[episode]\n" + _entry("periods", scenario.episode.periods, "as many as the history has")
        )
    if replay := scenario.demand.replay:
        blocks.append(
            _comment("Demand is drawn from this history. Delete the table to draw it from the model instead.")
            + "[demand.replay]\n"
            + _entry("block", replay.block, "consecutive periods in each draw")
            + _entry(
                "train_fraction",
                replay.train_fraction,
                "training draws from this part, evaluation from the rest",
            )
            + _numbers("history", replay.history)
        )
    return "\n".join(blocks)


def _demand(fit: DemandFit) -> str:
    demand = fit.scenario.demand

    def errors(prefix: str) -> str:
        found = [f"{error:.3g}" for name, error in fit.model.errors.items() if name.startswith(prefix)]
        return f"standard error {', '.join(found)}" if found else ""

    start = " at an episode's start" if demand.drifts else ""
    lines = [
        "[demand]\n",
        demand.distribution and _entry("distribution", demand.distribution, ""),
        _entry("mean", demand.mean, f"units a {fit.period}{start}; {errors('mean')}"),
        demand.trend and _entry("trend", demand.trend, f"units more in each period; {errors('trend')}"),
        _entry("sigma", demand.sigma, f"deviation of the one-step forecast error; {errors('sigma')}"),
        _entry("ar", list(demand.ar), errors("ar")),
        _entry("ma", list(demand.ma), errors("ma")),
        demand.curve
        and _comment("Factors on the mean, evenly spaced from an episode's first period to its last.")
        + _numbers("curve", demand.curve),
        fit.season and _season(fit),
        demand.values and _comment(_VALUES[demand.distribution or ""]) + _numbers("values", demand.values),
    ]
    return "".join(line for line in lines if isinstance(line, str))


def _likeness(fit: DemandFit) -> str:
    pairs = (f"{one.name} {one.text(one.played)} ({one.text(one.history)})" for one in fit.likeness.figures)
    return f"As played, and in brackets in the history: {', '.join(pairs)}."


def _numbers(key: str, values: Sequence[float]) -> str:
    text = ", ".join(map(number_text, values))
    lines = textwrap.fill(text, 104, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)
    return f"{key} = [\n{lines}\n]\n"


def _season(fit: DemandFit) -> str:
    factors = "".join(f"  {f'{factor},':<26}  # {name}\n" for name, factor in fit.season.items())
    return f"{'season = [':<28}  # multiplies the mean; an episode starts with the first\n{factors}]\n"


def _entry(key: str, value: object, comment: str) -> str:
    line = tomlkit.dumps({key: value}).rstrip()
    return f"{line:<28}  # {comment}\n" if comment else f"{line}\n"


def _comment(*paragraphs: str) -> str:
    return "".join(
        f"# {line}\n"
        for text in paragraphs
        for line in textwrap.wrap(one_line(text), 106, break_on_hyphens=False)
    )
