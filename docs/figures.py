"""Draw the pictures of the README and the manual: python docs/figures.py [NAME ...]"""

import io
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

import agents
import experiments
from alloc_env import Observation, load_scenario
from alloc_env.router import Router
from alloc_env.score import Weights
from alloc_env.simulation.batch import History
from baselines import Uniform
from experiments.reports.page import AMBER, BLUE, GREEN, GRID, INK, MUTED, figure_bytes
from experiments.reports.plots import payoff_curve
from experiments.reports.varied import varied_plot
from tests.browser import chromium, opened

EPISODES = 64

# The animation. Lengths are in pixels, and times in frames.
MARKET = load_scenario("paper", sellers="adaptive")
PERIODS = range(800, 804)
SIZE = (720, 520)
LEFTS = (96, 428)  # of each router's first seller
COLUMN = 28  # a seller's width
UNIT = 14  # the height of an order, or of a unit of stock
HEADLINE = 24
ORDERS_FLOOR = 226
STOCK_FLOOR = 366
BETWEEN_ORDERS = 2
FLIGHT = 6
PAUSE = 12  # at the end of a period
FRAME_MILLISECONDS = 50
FONT = ImageFont.truetype(findfont("DejaVu Sans"), 20)
BOLD = ImageFont.truetype(findfont("DejaVu Sans:bold"), 23)


class Episode(NamedTuple):
    name: str
    history: History
    choices: dict[int, list[int]]  # by period, the seller of each order


def play(name: str, router: Router) -> Episode:
    env = gym.make("AllocEnv/OrderRouting-v0", scenario=MARKET)
    observation, _ = env.reset(seed=0)
    choices = defaultdict(list)
    done = False
    while not done:
        seller = int(router.predict(observation)[0])
        choices[int(Observation(observation).period)].append(seller)
        observation, _, terminated, truncated, _ = env.step(seller)
        done = terminated or truncated
    return Episode(name, env.unwrapped.history(), choices)


def backdrop(episodes: list[Episode]) -> Image.Image:
    """All that does not move."""
    image = Image.new("RGB", SIZE, "white")
    draw = ImageDraw.Draw(image)
    draw.text((10, ORDERS_FLOOR), "Orders", GREEN, FONT, "ls")
    draw.text((10, ORDERS_FLOOR + 22), "Seller", MUTED, FONT, "ls")
    draw.text((10, STOCK_FLOOR), "Stock", INK, FONT, "ls")
    for left, episode in zip(LEFTS, episodes, strict=True):
        right = left + COLUMN * MARKET.n_sellers
        middle = (left + right) / 2
        draw.text((middle, 80), episode.name, INK, BOLD, "ms")
        for floor in (ORDERS_FLOOR, STOCK_FLOOR):
            draw.line((left, floor + 1, right, floor + 1), MUTED)
        for seller in range(MARKET.n_sellers):
            draw.text((left + COLUMN * (seller + 0.5), ORDERS_FLOOR + 22), str(seller + 1), MUTED, FONT, "ms")
        payoff = Weights(MARKET).payoff(episode.history)
        draw.text((middle, STOCK_FLOOR + 36), f"Platform earns {payoff:.0f}", INK, BOLD, "ms")
        draw.text((middle, STOCK_FLOOR + 62), "per period in this episode", MUTED, FONT, "ms")
    draw.line((10, 446, SIZE[0] - 10, 446), GRID, 2)
    modes = {
        BLUE: "Stock in the platform's warehouse (FBP), which earns it fees",
        AMBER: "Stock in the seller's own warehouse",
    }
    for y, (colour, meaning) in zip((476, 506), modes.items(), strict=True):
        draw.rectangle((10, y - 15, 32, y), colour)
        draw.text((42, y), meaning, INK, FONT, "ls")
    draw.rectangle((452, 491, 474, 506), outline=BLUE)
    draw.text((484, 506), "Sold in this period", INK, FONT, "ls")
    return image


def draw_order(draw: ImageDraw.ImageDraw, x: float, y: float) -> None:
    draw.ellipse((x - 6, y - 6, x + 6, y + 6), GREEN)


def draw_router(draw: ImageDraw.ImageDraw, left: int, episode: Episode, period: int, time: int) -> None:
    """Its orders, in flight or landed, and each seller's stock: in outline, what it began with."""
    middles = left + COLUMN * (np.arange(MARKET.n_sellers) + 0.5)
    sent = np.zeros(MARKET.n_sellers)
    landed = np.zeros(MARKET.n_sellers)
    for k, seller in enumerate(episode.choices[period][: time // BETWEEN_ORDERS + 1]):
        part = min((time - k * BETWEEN_ORDERS) / FLIGHT, 1)
        start = np.array([middles.mean(), 96])
        end = np.array([middles[seller], ORDERS_FLOOR - UNIT * (sent[seller] + 0.5)])
        draw_order(draw, *(start + (end - start) * [part**0.5, part]))
        sent[seller] += 1
        landed[seller] += part == 1
    history = episode.history
    stocks = (history["inventory"][period] + history["allocation"][period]).clip(0)
    for x, stock, sold, fbp in zip(middles, stocks, landed, history["fbp"][period], strict=True):
        colour = BLUE if fbp else AMBER
        draw.rectangle((x - 10, STOCK_FLOOR - UNIT * stock, x + 10, STOCK_FLOOR), outline=colour)
        draw.rectangle((x - 10, STOCK_FLOOR - UNIT * max(stock - sold, 0), x + 10, STOCK_FLOOR), colour)


def frames(episodes: list[Episode]) -> Iterator[Image.Image]:
    still = backdrop(episodes)
    for period in PERIODS:
        demand = len(episodes[0].choices[period])
        for time in range(demand * BETWEEN_ORDERS + FLIGHT + PAUSE):
            image = still.copy()
            draw = ImageDraw.Draw(image)
            draw.text((10, HEADLINE), f"Period {period + 1} brings {demand} orders", INK, FONT, "lm")
            for place in range(demand - time // BETWEEN_ORDERS - 1):
                draw_order(draw, 320 + UNIT * place, HEADLINE)
            for left, episode in zip(LEFTS, episodes, strict=True):
                draw_router(draw, left, episode, period, time)
            yield image


def routing() -> bytes:
    """Orders going to adaptive sellers, late in one episode. The payoff is that episode's score."""
    evolved = agents.load_pretrained("paper", algorithm="evolution", sellers="adaptive", seed=0)
    even = Uniform(MARKET, seed=0)
    images = list(frames([play("Even split", even), play("Learned router", evolved)]))
    palette = images[0].quantize(64, Image.Quantize.MAXCOVERAGE)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    file = io.BytesIO()
    first.save(file, "GIF", save_all=True, append_images=rest, duration=FRAME_MILLISECONDS, loop=0)
    return file.getvalue()


def payoff() -> bytes:
    routers = {"ppo-normal-rule": agents.load_pretrained("paper")}
    baselines = ["uniform", "random", "offset-tracking", "lottery"]
    board = experiments.compare("paper", routers, episodes=EPISODES, baselines=baselines, workers=1)
    print(board)
    return figure_bytes(payoff_curve(board).figure())


def fees() -> bytes:
    searched = {"searched": agents.load_pretrained("high-volume", env="period", algorithm="search")}
    settings = {"storage_fee": [2.5, 3, 3.5], "storage_payoff": [2, 2.5, 3]}
    varied = experiments.vary(
        "high-volume", settings, searched, env="period", episodes=EPISODES, baselines=["uniform"], workers=1
    )
    print(varied)
    return figure_bytes(varied_plot(varied).figure())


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


FILES = {
    "routing": (routing, "gif"),
    "payoff": (payoff, "png"),
    "fees": (fees, "png"),
    "watch": (watch, "png"),
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - FILES.keys():
        sys.exit(f"there is no figure {min(unknown)!r}; there are: {', '.join(FILES)}")
    for name in sys.argv[1:] or FILES:
        make, kind = FILES[name]
        (Path(__file__).with_name("figures") / f"{name}.{kind}").write_bytes(make())
