"""Draw the pictures of the README and the docs: python docs/figures.py [NAME ...]"""

import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import agents
import experiments
from alloc_env import load_scenario, theory
from alloc_env.audit.verdicts import batches_of
from alloc_env.core.batches import Measures
from alloc_env.rollout import roll_out
from alloc_env.router import Router
from alloc_env.score import Weights
from alloc_env.simulation.draws import drawn_markets
from alloc_env.support.arrays import Floats
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import Task
from baselines import Feedback, Lots, Lottery, OffsetTracking, Uniform
from experiments.reports.page import AMBER, BLUE, GREEN, INK, MUTED, RED, figure_bytes, plot_style
from experiments.reports.plots import payoff_curve, varied_figure
from experiments.scoring.tuning.tuner import make_baseline
from tests.browser import chromium, opened

EPISODES = 32
FIRST = first_seed(Purpose.EVALUATION, 0)
MODES = [Patch(color=BLUE, label="in the platform's warehouse"), Patch(color=AMBER, label="at the seller's")]

Played = dict[str, Floats]  # histories, with a first axis of episodes


def task_of(name: str) -> Task:
    return Task(load_scenario(name), "period", "orders")


def play(name: str, router: Router) -> Played:
    return play_task(task_of(name), router)


def play_task(task: Task, router: Router) -> Played:
    histories, weights = list(roll_out(task, router, EPISODES, FIRST)), Weights(task.scenario)
    whole = [history for history in histories if len(history["payoff"]) == task.scenario.episode.periods]
    played = {key: np.array([history[key] for history in whole]) for key in histories[0]}
    return played | {"score": np.mean([weights.payoff(history) for history in histories])}


def late(values: Floats) -> Floats:
    """The mean over episodes and their second halves."""
    return np.asarray(values[:, values.shape[1] // 2 :].mean(axis=(0, 1)))


def sigma_of(played: Played) -> float:
    """The auditor's, averaged over sellers."""
    return float(np.mean([errors_by_horizon(table, 1) for table in played["allocation"]]))


def errors_by_horizon(table: Floats, horizons: int) -> Floats:
    """In an episode's second half, without any weekly pattern."""
    batches = batches_of(table[len(table) // 2 :], Measures(7, horizons))
    return np.sqrt(batches.sums[:, 1:].sum(axis=0) / batches.freedom.sum())


@cache
def searched(name: str) -> Played:
    return play(name, agents.load_pretrained(name, env="period", algorithm="search"))


@cache
def steered(name: str) -> list[Played]:
    """`Feedback` with its tuned pull, at many σ."""
    task = task_of(name)
    sigmas = np.linspace(
        task.scenario.demand.sigma / task.scenario.n_sellers, 1.5 * sigma_of(searched(name)), 24
    )
    pull = vars(make_baseline("feedback", task))["pull"]
    return [play(name, Feedback(name, sigma, pull, env="period")) for sigma in sigmas]


def by_mode(axes: Axes, played: Played, values: Floats) -> None:
    axes.bar(np.arange(1, len(values) + 1), values, color=np.where(late(played["fbp"]) > 0.5, BLUE, AMBER))
    axes.set(xlabel="Seller", xticks=range(1, len(values) + 1))


def idea() -> Figure:
    figure = Figure(figsize=(9.6, 4.2))
    routers = {
        "An even split": Uniform("paper"),
        "The paper's policy": OffsetTracking("paper"),
        "A lottery": Lottery("paper"),
        "Lots of six": Lots("paper", 6),
    }
    kinds = {"the paper's\nsellers": None, "sellers\nwho learn": "adaptive"}
    panels = figure.subplots(2, 4, sharey="row")
    for (title, router), (top, bottom) in zip(routers.items(), panels.T, strict=True):
        both = [play_task(Task(load_scenario("paper", sellers=each)), router) for each in kinds.values()]
        orders = both[0]["allocation"][0, 600:615]
        for seller, tops in enumerate(orders.cumsum(axis=1).T):
            own, colour = orders[:, seller], colormaps["Set3"](seller)
            top.bar(np.arange(1, 16), own, bottom=tops - own, color=colour, edgecolor=MUTED, linewidth=0.3)
        top.set(title=title, xlabel="Period", xticks=[1, 5, 10, 15])
        stocks = [late(played["base_stock"] * played["fbp"]).sum() for played in both]
        bars = bottom.bar(list(kinds), stocks, 0.6, color=(MUTED, BLUE))
        bottom.bar_label(bars, [f"payoff {played['score']:.0f}" for played in both], padding=2)
        bottom.margins(y=0.18)
        bottom.grid(axis="x", visible=False)
    panels[0, 0].set_ylabel("Orders, a colour a seller")
    panels[1, 0].set_ylabel("Units in the warehouse")
    return figure


def hidden_costs(axes: Axes, name: str) -> None:
    markets = drawn_markets(load_scenario(name), range(FIRST, FIRST + 4))
    for sigma, market, colour in zip(searched(name)["sigma"], markets, (BLUE, GREEN, RED, INK), strict=False):
        axes.plot(sigma.mean(axis=1), color=colour, linewidth=1.1)
        axes.axhline(theory.solve(market).order_sigma, color=colour, linestyle=":")
    axes.set(title="Four episodes, each with its best σ dotted", xlabel="Period", ylabel="Sellers' σ")


def seasonal(axes: Axes, name: str) -> None:
    played = searched(name)
    axes.plot(played["demand"][0], color=MUTED, linewidth=0.4, alpha=0.6, label="demand")
    axes.plot(30 * played["sigma"][0].mean(axis=1), color=BLUE, label="30 × sellers' σ")
    axes.set(title="One episode under the searched router", xlabel="Period", ylabel="Orders", ylim=(0, None))
    axes.legend(ncols=2, loc="lower right")


def lost_sales(axes: Axes, name: str) -> None:
    against_sigma(axes, name, lambda played: 100 * late(played["lost"]).sum() / late(played["demand"]))
    axes.set(title="Orders lost", ylabel="% of orders")


def congested(axes: Axes, name: str) -> None:
    feedback = play(name, make_baseline("feedback", task_of(name)))
    for label, played, colour in (("feedback", feedback, AMBER), ("searched", searched(name), BLUE)):
        shipped = (played["allocation"] * played["fbp"]).sum(axis=2)[:, 500:].ravel()
        axes.hist(shipped, np.arange(29.5, 120), density=True, histtype="step", color=colour, label=label)
    axes.axvline(load_scenario(name).warehouse.throughput, color=INK, linestyle=":", label="throughput")
    axes.set(title="The warehouse's orders", xlabel="Orders in a period", ylabel="Share of periods")
    axes.legend()


def fractile(axes: Axes, name: str) -> None:
    lottery = play(name, Lottery(name, env="period"))
    for label, played, colour in (("lottery", lottery, AMBER), ("searched", searched(name), BLUE)):
        axes.plot(range(600, 680), played["allocation"][0, 600:680, 0], ".", color=colour)
        axes.plot(range(600, 680), played["base_stock"][0, 600:680, 0], color=colour, label=label)
    axes.set(title="Seller 1's orders (dots) and base stock", xlabel="Period", ylabel="Units")
    axes.set_ylim(top=1.2 * axes.get_ylim()[1])
    axes.legend(loc="upper right", ncols=2)


def multi_step(axes: Axes, name: str) -> None:
    papers = play(name, OffsetTracking(name, env="period"))
    for label, played, colour, side in (
        ("the paper's", papers, AMBER, -0.2),
        ("searched", searched(name), BLUE, 0.2),
    ):
        errors = np.mean([errors_by_horizon(table, 3)[-1] for table in played["allocation"]], axis=0)
        axes.bar(np.arange(1, len(errors) + 1) + side, errors, 0.4, color=colour, label=label)
    axes.set(title="Forecast error over three periods", xlabel="Seller", ylabel="Orders", xticks=range(1, 11))
    axes.margins(y=0.2)
    axes.legend(ncols=2, loc="upper center")


def share_floor(axes: Axes, name: str) -> None:
    orders = late(searched(name)["allocation"])
    by_mode(axes, searched(name), orders / orders.mean())
    floor = axes.axhline(load_scenario(name).audit.least_share, color=INK, linestyle=":", label="least share")
    axes.set(title="Shares under the searched router", ylabel="Times an even share")
    axes.margins(y=0.25)
    axes.legend(handles=[*MODES, floor], loc="upper left", ncols=2)


def against_sigma(axes: Axes, name: str, measure: Callable[[Played], float]) -> None:
    line = np.array([(sigma_of(played), measure(played)) for played in steered(name)])
    point = sigma_of(searched(name)), measure(searched(name))
    axes.plot(*line.T, color=AMBER)
    axes.plot(*point, "o", color=BLUE)
    for label, place, colour in (("Feedback", line[line[:, 1].argmax()], AMBER), ("searched", point, BLUE)):
        side = -1 if place[0] > np.median(line[:, 0]) / 2 else 1
        align = "right" if side < 0 else "left"
        axes.annotate(label, place, (7 * side, 2), textcoords="offset points", color=colour, ha=align)
    axes.margins(0.1)
    axes.set_xlabel("σ")


def market(left: Callable[[Axes, str], None], name: str) -> Figure:
    figure = Figure(figsize=(8.6, 2.9))
    panels = figure.subplots(1, 2, width_ratios=(3, 2))
    left(panels[0], name)
    against_sigma(panels[1], name, lambda played: played["score"])
    panels[1].set(title="Payoff a period")
    panels[1].ticklabel_format(useOffset=False)
    return figure


def payoffs() -> Figure:
    routers = {name: agents.load_pretrained("paper", algorithm=name) for name in ("ppo", "search")}
    return payoff_curve(experiments.compare("paper", routers))


def fees() -> Figure:
    searched = {"searched": agents.load_pretrained("high-volume", env="period", algorithm="search")}
    settings = {"storage_fee": [2.5, 3, 3.5], "storage_payoff": [2, 2.5, 3]}
    varied = experiments.vary(
        "high-volume", settings, searched, env="period", baselines=["uniform"], workers=1
    )
    print(varied)
    return varied_figure(varied)


def watch() -> bytes:
    """The top of the viewer's page, from Chromium."""
    viewer = experiments.watch(sellers="adaptive", baselines=["lottery", "lots"], tuned=False)
    with (
        TemporaryDirectory() as folder,
        chromium() as browser,
        opened(browser, viewer.save(Path(folder, "watch.html"))) as page,
    ):
        page.locator("#slider").fill("699")
        page.locator("#slider").blur()
        top = page.locator("#summary").bounding_box()["y"]
        bottom = page.locator("#timelines").bounding_box()
        clip = {"x": 0, "y": top, "width": 1280, "height": bottom["y"] + bottom["height"] - top}
        return page.screenshot(clip=clip, full_page=True)


FIGURES: dict[str, Callable[[], Figure | bytes]] = {
    "idea": idea,
    "payoff": payoffs,
    "fees": fees,
    "watch": watch,
} | {
    (name := left.__name__.replace("_", "-")): partial(market, left, name)
    for left in (hidden_costs, seasonal, lost_sales, congested, fractile, multi_step, share_floor)
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - FIGURES.keys():
        sys.exit(f"there is no figure {min(unknown)!r}; there are: {', '.join(FIGURES)}")
    with plot_style():
        for name in sys.argv[1:] or FIGURES:
            drawn = FIGURES[name]()
            path = Path(__file__).with_name("figures") / f"{name}.png"
            path.write_bytes(drawn if isinstance(drawn, bytes) else figure_bytes(drawn))
