"""Every kind of page, in a browser that is 400 px wide and in dark mode."""

import io
import re
from contextlib import ExitStack
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from alloc_env import load_scenario
from baselines import Lottery, Uniform
from experiments import audit_log, compare, vary, watch, write_report
from experiments.reports.audit import audit_page
from experiments.reports.groups import groups_page
from experiments.reports.page import Figures
from experiments.reports.suite import suite_files
from experiments.scoring.ranking.suite_scores import SuiteScores, TaskScores
from tests.browser import MISSING, PROGRAM, chromium, opened

pytestmark = [pytest.mark.slow, pytest.mark.long, pytest.mark.skipif(PROGRAM is None, reason=MISSING)]

WITH_ROUTERS = ("report", "varied", "suite", "viewer", "table in a notebook", "viewer in a notebook")
PAGES = (*WITH_ROUTERS, "audit", "groups")
TERMS = (
    "σ", "σ_LB", "neutral", "inconclusive", "violation", "FBM", "FBP", "regret", "ceiling", "gain share",
    "counted payoff", "best response",
)  # fmt: skip
LONG = "runs/an_experiment_with_a_very_long_name_and_no_spaces_at_all/seed-1"
NOTEBOOK = '<!doctype html><meta charset="utf-8"><meta name="color-scheme" content="light dark">'
MEASURE = Path(__file__).with_name("measure_text.js").read_text(encoding="utf-8")


class Favourite:
    """Gives <b>all</b> orders to one seller."""

    def predict(self, observation, **_):
        return np.zeros(np.shape(observation)[:-1], int), None


def as_if_trained_and_answered(board):
    """With a learning curve and a payoff against the best response, which would take long to come by."""
    results = []
    for result in board.results:
        played = result.evaluation
        answered = replace(
            played,
            answered_payoff=played.payoff - 1,
            answered_payoffs=played.payoffs - 1,
            answered_profits=played.profits,
            sellers_gain=0.0,
        )
        results.append(replace(result, evaluation=answered, curve=[(0, 90.0), (350_000, 120.0)]))
    return replace(board, results=results)


@pytest.fixture(scope="module")
def files(small, tmp_path_factory):
    """Pages with long names, routers that tie, and one that breaks the rules."""
    folder = tmp_path_factory.mktemp("pages")
    names = [f"Northern Wholesale Warehouse Company {n}" for n in range(4)]
    sellers = [seller.replace(name=name) for seller, name in zip(small.sellers, names, strict=True)]
    market = small.replace(name="a_marketplace_with_a_long_name_and_no_spaces_at_all", sellers=sellers)
    routers = {"favourite": Favourite(), LONG: Uniform(market), "twin": Uniform(market)}
    quick = {"episodes": 4, "baselines": ["uniform"], "answer": False}
    board = compare(market, routers | {"winner": Lottery(market, 2.0)}, **quick)
    adaptive = as_if_trained_and_answered(compare(market, sellers="adaptive", **quick))
    fees = {"storage_fee": [2.1234567, 2.5, 2.8765432, 3.5], "storage_payoff": [1, 2, 2.5, 3]}
    varied = vary(market, fees, routers, **quick)
    provenance = {"episodes": 4, "evaluation_seed": 0, "libraries": {}, "entered": {}}
    entered = [result.name for result in board.results]
    suite = SuiteScores([TaskScores("small", board, {})], entered, provenance=provenance)
    paper = load_scenario("paper", sellers="adaptive")
    paper = paper.replace(sellers=[paper.sellers[0].replace(name=names[0]), *paper.sellers[1:]])
    viewer = watch(
        paper.replace(audit={"interval": 25}),
        {"favourite": Favourite()},
        baselines=["lots", "uniform"],
        tuned=False,
    )
    counts = np.random.default_rng(0).poisson([30, 20, 20, 20], (400, 4))
    log = pd.DataFrame(counts, pd.date_range("2024-01-01", periods=400, name="date"), names)
    log = log.melt(var_name="seller", value_name="units", ignore_index=False).reset_index()
    log["product"] = np.where(log.index % 2, LONG, "mug")
    texts = {
        "suite": suite_files(suite, Figures())["report.html"],
        "viewer": viewer.html,
        "table in a notebook": NOTEBOOK + board._repr_html_(),
        "viewer in a notebook": NOTEBOOK + viewer._repr_html_(),
        "audit": audit_page(audit_log(log.drop(columns="product"), autocovariances=3), Figures()),
        "groups": groups_page(audit_log(log, within="product"), Figures()),
    }
    for name, text in texts.items():
        (folder / f"{name}.html").write_text(text, encoding="utf-8")
    return {name: folder / f"{name}.html" for name in texts} | {
        "report": write_report([board, adaptive], folder / "report")[0],
        "varied": write_report(varied, folder / "varied")[0],
        "histories": viewer.histories,
    }


@pytest.fixture(scope="module")
def phone(files):
    """Gives the page of a name, which is opened once."""
    with chromium() as browser, ExitStack() as stack:
        pages = {}

        def page_of(name):
            if name not in pages:
                pages[name] = stack.enter_context(opened(browser, files[name], 400, "dark"))
            return pages[name]

        yield page_of


def overlap(one, other, slack=0):
    """Of two boxes, each as left, top, right and bottom."""
    return (np.minimum(one[2:], other[2:]) - np.maximum(one[:2], other[:2]) > slack).all()


def boxes(locator):
    script = "all => all.map(e => e.getBoundingClientRect()).map(b => [b.left, b.top, b.right, b.bottom])"
    return locator.evaluate_all(script)


def contrast(locator):
    """The brightness of most of an element as it is displayed, and of its brightest part, from 0 to 255."""
    pixels = np.array(Image.open(io.BytesIO(locator.screenshot())).convert("L"))
    return np.median(pixels), pixels.max()


@pytest.mark.parametrize("name", PAGES)
def test_plots_and_tables_are_light_on_dark(phone, name):
    frame = phone(name).frames[-1]
    for kind in ("table", "img", ".slot >> nth=4"):
        if frame.locator(kind).count():
            ground, ink = contrast(frame.locator(kind).first)
            assert ground < 60 < 150 < ink, kind


@pytest.mark.parametrize("name", PAGES)
def test_all_text_is_large_enough_whole_and_clear_of_other_text(phone, name):
    frame = phone(name).frames[-1]
    pieces = frame.evaluate(MEASURE)
    assert len(pieces) > 50
    assert [piece["text"] for piece in pieces if piece["size"] < 11] == []
    assert [piece["text"] for piece in pieces if piece["cut"]] == []
    in_plots = [piece for piece in pieces if piece["plot"] >= 0]
    assert not [
        (one["text"], other["text"])
        for one, other in combinations(in_plots, 2)
        if one["plot"] == other["plot"] and overlap(one["box"], other["box"], slack=(0, 2.5))
    ]
    for each in phone(name).frames:
        assert each.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("name", PAGES)
def test_a_page_defines_the_terms_that_it_uses(phone, name):
    frame = phone(name).frames[-1]
    text = " ".join(piece["text"] for piece in frame.evaluate(MEASURE))
    used = {term for term in TERMS if re.search(rf"(?i)\b{term}", text)}
    assert {"σ", "neutral"} <= used <= set(frame.locator("dt").all_text_contents())


@pytest.mark.parametrize("name", WITH_ROUTERS)
def test_a_page_says_what_its_routers_do(phone, name):
    frame = phone(name).frames[-1]
    lines = dict(zip(*(frame.locator(tag).all_text_contents() for tag in ("dt", "dd")), strict=True))
    assert lines["favourite"] == "Gives <b>all</b> orders to one seller."
    assert lines["uniform"].startswith("The even split")


def test_only_the_first_rank_is_called_the_best(phone):
    rows = phone("report").locator("table").first.locator("tr").all_inner_texts()
    assert rows[1].split()[:2] == ["1", "winner"]
    assert not [row for row in rows[2:] if "the best" in row]


def test_each_of_the_routers_that_tie_has_a_letter_of_its_own_in_the_plot(phone):
    pieces = phone("report").evaluate(MEASURE)
    letters = [piece for piece in pieces if piece["plot"] == 0 and piece["text"] in set("ABCDE")]
    assert len(letters) == 5
    centres = [np.add(piece["box"][:2], piece["box"][2:]) / 2 for piece in letters]
    assert min(np.hypot(*(one - other)) for one, other in combinations(centres, 2)) > 18


def test_markers_of_routers_that_tie_stand_side_by_side_against_a_setting(phone):
    phone("varied").evaluate(MEASURE)
    markers = phone("varied").locator("svg").first.locator("g[clip-path] > use")
    drawn = boxes(markers)
    assert len(drawn) >= 4 * 4
    assert not any(overlap(*pair, slack=1) for pair in combinations(drawn, 2))


def test_the_viewers_marks_stand_apart_or_are_counted(phone):
    slot = phone("viewer").locator("#panels section").nth(4).locator(".slot").last
    marks = boxes(slot.locator(".mark"))
    assert len(marks) == 39  # an audit every 25 periods, from period 50
    assert not any(overlap(*pair, slack=0.5) for pair in combinations(marks, 2))
    phone("viewer").set_viewport_size({"width": 220, "height": 900})
    left_out = int(slot.locator("small").inner_text().split()[-2])
    assert slot.locator(".mark").count() == 39 - left_out
    phone("viewer").set_viewport_size({"width": 400, "height": 900})
    slot.locator("small").wait_for(state="detached")


def test_the_dot_for_a_change_of_mode_has_that_reviews_costs_and_goes_to_its_period(phone, files):
    page = phone("viewer")
    history = files["histories"]["lots"]
    before, seller = np.argwhere(np.diff(history["fbp"], axis=0))[0]
    page.select_option("#seller", index=int(seller))
    slot = page.locator("#panels section").last.locator(".slot").nth(1)
    slot.locator(".mark").first.click()
    assert page.inner_text("#now") == f"Period {before + 2}"
    shown = list(map(float, re.findall(r"[\d.]+", slot.locator("output").inner_text())))
    costs = [history[key][before + 1, seller] for key in ("cost_fbm", "cost_fbp")]
    assert shown == pytest.approx([before + 2, *costs], abs=0.0051)
    assert costs[0] != pytest.approx(history["cost_fbm"][before, seller], abs=0.02)


def test_the_viewers_tables_keep_their_scroll_and_a_slow_click_during_play(phone):
    page = phone("viewer")
    page.locator("#slider").fill("100")
    table = page.locator("#states .scroll").last
    table.evaluate("table => table.scrollLeft = 60")
    page.click("#play")
    table.locator("tbody tr").nth(6).locator("td").nth(2).hover()
    page.mouse.down()
    page.wait_for_function(f"+slider.value > {int(page.input_value('#slider')) + 2}")
    page.mouse.up()
    page.click("#play")
    assert page.input_value("#seller") == "6"
    assert table.evaluate("table => table.scrollLeft") == 60


def test_the_viewers_controls_and_charts_agree_after_going_back(phone):
    page = phone("viewer")
    page.locator("#slider").fill("600")
    page.select_option("#seller", index=4)
    page.goto("about:blank")
    page.go_back()
    page.wait_for_selector("body[data-ready]")
    assert page.inner_text("#now") == f"Period {int(page.input_value('#slider')) + 1}"
    chosen = page.locator("#states tr.chosen").first.evaluate("row => row.sectionRowIndex")
    assert chosen == int(page.input_value("#seller"))
