"""A fitted market as a commented scenario file."""

import textwrap

import tomlkit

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


def scenario_text(fit: DemandFit) -> str:
    """The TOML of `fit.scenario`, with its source, standard errors, warnings and placeholders in comments."""
    scenario = fit.scenario
    readings = fit.reading.lines() + (fit.seller_reading.lines() if fit.seller_reading else [])
    head = {"format_version": scenario.format_version, "name": scenario.name}
    blocks = [
        _comment("Written by alloc-env fit.", *readings) + tomlkit.dumps(head),
        _comment(fit.describe(), *fit.warnings.values()) + _demand(fit),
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
    if replay := scenario.demand.replay:
        history = textwrap.fill(
            ", ".join(map(number_text, replay.history)),
            104,
            initial_indent="  ",
            subsequent_indent="  ",
            break_on_hyphens=False,
        )
        blocks.append(
            _comment("Demand is drawn from this history. Delete the table to draw it from the model instead.")
            + "[demand.replay]\n"
            + _entry("block", replay.block, "consecutive periods in each draw")
            + _entry(
                "train_fraction",
                replay.train_fraction,
                "training draws from this part, evaluation from the rest",
            )
            + f"history = [\n{history}\n]\n"
        )
    return "\n".join(blocks)


def _demand(fit: DemandFit) -> str:
    demand = fit.scenario.demand

    def errors(prefix: str) -> str:
        found = [f"{error:.3g}" for name, error in fit.model.errors.items() if name.startswith(prefix)]
        return f"standard error {', '.join(found)}" if found else ""

    return (
        "[demand]\n"
        + _entry("mean", demand.mean, f"units a {fit.period}; {errors('mean')}")
        + _entry("sigma", demand.sigma, f"deviation of the one-step forecast error; {errors('sigma')}")
        + _entry("ar", list(demand.ar), errors("ar"))
        + _entry("ma", list(demand.ma), errors("ma"))
        + (_season(fit) if fit.season else "")
    )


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
