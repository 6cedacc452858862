"""A fitted market as a commented scenario file."""

import textwrap

import tomlkit

from alloc_env.support.text import one_line
from experiments.fitting.demand_fit import DemandFit

WIDTH = 106
_MEANINGS = {
    "margin": "a seller's margin on a unit, before commission and fulfillment",
    "commission": "paid to the platform on every unit",
    "fulfillment_fee": "paid on each unit that the platform fulfills (FBP)",
    "storage_fee": "paid on each unit stored under FBP for a period",
    "fulfillment_payoff": "what the platform nets on each FBP unit",
    "storage_payoff": "what it nets on each unit of FBP base stock",
    "mean": "units a period, at an episode's start",
    "sigma": "deviation of the one-step forecast error",
    "trend": "units more in each period",
    "season": "factors on the mean; an episode starts with the first",
    "curve": "factors on the mean, evenly spaced from an episode's first period to its last",
    "values": "equally likely orders; a period's mean scales them, or sets their chance if intermittent",
    "periods": "as many as the history has",
    "history": "demand is drawn from these; delete the table to draw it from the model instead",
    "block": "consecutive periods in each draw",
    "train_fraction": "training draws from this part, evaluation from the rest",
}


def scenario_text(fit: DemandFit) -> str:
    """The TOML of `fit.scenario`, with its source, standard errors, warnings and placeholders in comments."""
    scenario = fit.scenario
    demand = scenario.demand
    figures = (f"{one.name} {one.text(one.played)} ({one.text(one.history)})" for one in fit.likeness.figures)
    errors = (f"{name} {error:.3g}" for name, error in fit.model.errors.items())
    blocks = [
        _comment("Written by alloc-env fit.", *fit.readings)
        + tomlkit.dumps(scenario.model_dump(include={"format_version", "name"})),
        _comment(
            fit.describe(),
            f"Standard errors: {', '.join(errors)}.",
            f"As played, and in brackets in the history: {', '.join(figures)}.",
            *fit.season_lines,
            *fit.warnings.values(),
        )
        + _table("demand", demand.model_dump(exclude={"replay"}, exclude_none=True)),
        _comment(fit.placeholders) + _table("platform", scenario.platform.model_dump()),
        _comment(
            f"Each seller's own costs of holding a unit for a {fit.period}, of a unit backordered for a "
            f"{fit.period}, and of fulfilling a unit."
        )
        + tomlkit.dumps(scenario.model_dump(include={"sellers"}, exclude_defaults=True, mode="json")),
    ]
    if episode := scenario.episode.model_dump(exclude_defaults=True):
        blocks.append(_table("episode", episode))
    if demand.replay:
        blocks.append(_table("demand.replay", demand.replay.model_dump(exclude={"part"})))
    return "\n".join(blocks)


def _table(name: str, settings: dict[str, object]) -> str:
    """Each key with its meaning. A long list of numbers is wrapped."""
    text = f"[{name}]\n"
    for key, value in settings.items():
        entry = textwrap.fill(
            tomlkit.dumps({key: value}), WIDTH, subsequent_indent="  ", break_on_hyphens=False
        )
        text += f"{entry:<28}  # {_MEANINGS[key]}\n" if key in _MEANINGS else f"{entry}\n"
    return text


def _comment(*paragraphs: str) -> str:
    return "".join(
        f"# {line}\n"
        for text in paragraphs
        for line in textwrap.wrap(one_line(text), WIDTH, break_on_hyphens=False)
    )
