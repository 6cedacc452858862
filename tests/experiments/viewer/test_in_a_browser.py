"""The viewer as a user meets it, against the history of an environment that is stepped by hand."""

import gymnasium as gym
import numpy as np
import pytest

from alloc_env import Observation, load_scenario
from experiments import watch
from tests.browser import MISSING, PROGRAM, chromium, opened

pytestmark = [pytest.mark.slow, pytest.mark.long, pytest.mark.skipif(PROGRAM is None, reason=MISSING)]

COLUMNS = ("allocation", "base_stock", "inventory", "sigma", "fbp", "cost_fbm", "cost_fbp", "regret")
CELLS = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"


class Streaks:
    def predict(self, observation, **_):
        view = Observation(observation)
        return np.argmin(view.lead + view.count // 6 * 100, axis=-1), None


class Favourite:
    def predict(self, observation, **_):
        return np.zeros(np.shape(observation)[:-1], int), None


ROUTERS = {"streaks": Streaks(), "favourite": Favourite()}


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def history_of(router, scenario, seed):
    env, done = gym.make("AllocEnv/OrderRouting-v0", scenario=scenario), False
    observation, _ = env.reset(seed=seed)
    while not done:
        observation, _, terminated, truncated, _ = env.step(router.predict(observation)[0])
        done = terminated or truncated
    return env.unwrapped.history()


def number(text):
    return {"FBP": 1, "FBM": 0}[text] if text.startswith("FB") else float(text.replace(",", ""))


def rows_of(section):
    return section.locator("tbody tr").evaluate_all(CELLS)


def check_period(page, histories, period, sellers, columns=COLUMNS):
    assert page.inner_text("#now") == f"Period {period:,}"
    for history, section in zip(histories, page.locator("#states section").all(), strict=True):
        shown = [list(map(number, row[1:])) for row in rows_of(section)]
        expected = np.array([history[name][period - 1, sellers] for name in columns], float).T
        np.testing.assert_allclose(shown, expected, atol=0.0051)
        totals = [number(part.split()[-1]) for part in section.locator("p span").all_inner_texts()]
        expected = [history[name][period - 1].sum() for name in ("demand", "payoff", "fine", "profit")]
        np.testing.assert_allclose(totals, expected, atol=0.0051)


def drawn(page, name):
    """That trace's values for each router."""
    script = "name => timelines.data.filter(t => t.name === name).map(t => Array.from(t.y))"
    return page.evaluate(script, name)


def test_the_page_shows_the_history(browser, tmp_path):
    scenario = load_scenario("paper", sellers="adaptive").replace(episode={"periods": 300})
    histories = [history_of(router, scenario, 7) for router in ROUTERS.values()]
    assert histories[1]["fine"][249] > 0 == histories[0]["fine"][249]
    with opened(browser, watch(scenario, ROUTERS, seed=7).save(tmp_path / "page.html")) as page:
        for period in (1, 21, 250, 260):
            page.locator("#slider").fill(str(period - 1))
            check_period(page, histories, period, slice(None))
        page.select_option("#seller", index=9)
        for name, key in {"base stock": "base_stock", "cost of FBM": "cost_fbm", "σ": "sigma"}.items():
            for line, history in zip(drawn(page, name), histories, strict=True):
                np.testing.assert_allclose(line, history[key][:, 9], rtol=1e-6)
        marks = page.locator("#panels section").nth(4).locator(".mark")
        assert [mark.get_attribute("aria-label") for mark in marks.all()] == [
            *(f"Period {period}: no violation found" for period in (250, 300)),
            *(f"Period {t}: fined {round(histories[1]['fine'][t - 1], 2):,.7g}" for t in (250, 260)),
        ]

        history, changes = histories[0], page.locator("#changes section").first
        rows, sellers = np.nonzero(np.diff(history["fbp"], axis=0))
        listed = np.array([list(map(number, row)) for row in rows_of(changes)])
        weighed = [history[name][rows + 1, sellers] for name in COLUMNS[4:]]
        np.testing.assert_allclose(listed.T, [sellers + 1, rows + 2, *weighed], atol=0.0051)
        changes.locator("tbody tr").first.click()
        check_period(page, histories, rows[0] + 2, slice(None))
        assert page.input_value("#seller") == str(sellers[0])

        page.locator("#slider").fill("295")
        page.click("#play")
        page.wait_for_function("now.textContent === 'Period 300' && play.textContent === 'Play'")
        assert page.locator("#states p").last.inner_text() == "The episode has ended."
        assert "Under favourite a seller left after 260 periods" in page.inner_text("#notes")


def test_the_timelines_zoom_together_and_a_click_moves_the_cursor_there(browser, tmp_path):
    with opened(browser, watch().save(tmp_path / "page.html")) as page:
        slot = page.locator(".slot").nth(3)
        panel = slot.bounding_box()
        x, y = panel["x"] + panel["width"] / 2, panel["y"] + 20
        page.mouse.click(x, y, delay=20)
        page.wait_for_function("slider.value > 0")
        assert int(page.input_value("#slider")) == pytest.approx(500, abs=4)
        cursor = slot.evaluate("slot => parseFloat(getComputedStyle(slot, '::before').left)")
        assert panel["x"] + cursor == pytest.approx(x, abs=3)
        page.mouse.move(x - panel["width"] / 4, y)
        page.mouse.down()
        page.mouse.move(x + panel["width"] / 10, y, steps=3)
        page.mouse.up()
        page.wait_for_function("timelines.layout.xaxis.range[0] > 1")
        assert page.evaluate("timelines.layout.xaxis.range") == pytest.approx([250, 600], abs=5)
        page.select_option("#seller", index=3)
        assert page.evaluate("timelines.layout.xaxis16.range") == pytest.approx([250, 600], abs=5)
        assert page.locator("#panels section").nth(4).locator(".mark[aria-label*='750']").count() == 0


def test_a_stretch_after_one_routers_episode_has_ended_shows_the_other(browser, tmp_path):
    viewer = watch(routers={"favourite": Favourite()}, periods=(401, 500))
    with opened(browser, viewer.save(tmp_path / "page.html")) as page:
        assert page.locator("#states p").first.inner_text() == "The episode has ended."
        (line,) = drawn(page, "σ")
        np.testing.assert_allclose(line, viewer.histories["uniform"]["sigma"][400:500, 0], rtol=1e-6)
        assert page.locator(".mark").get_attribute("aria-label") == "Period 500: no violation found"


def test_names_stay_text_in_a_notebooks_frame(browser, tmp_path, small):
    names = ["</script><b>", "<i>&lt;$x$", '"><img src=x onerror=alert(1)>', "%{y}'{{1}}"]
    sellers = [seller.replace(name=name) for seller, name in zip(small.sellers, names, strict=True)]
    router = "<a href='x'>it</a><!--"
    viewer = watch(small.replace(name="<u>shop", sellers=sellers), {router: Streaks()})
    (path := tmp_path / "notebook.html").write_text(f"<meta charset=utf-8>{viewer._repr_html_()}", "utf-8")
    with opened(browser, path) as page:
        frame = page.frames[-1]
        assert frame.inner_text("h1") == f"{router} beside uniform, on <u>shop"
        assert frame.locator("#states h3").all_text_contents() == [router, "uniform"]
        assert [row[0] for row in rows_of(frame.locator("#states section").first)] == names
        assert frame.locator("option").all_text_contents() == names
        labels = set(frame.locator("#timelines text, #panels b, #panels h3").all_text_contents())
        assert labels >= {router, *names[:2], names[3], f"Seller {names[0]}: orders and base stock"}
        assert frame.locator("main a:not([href='#terms']), main img, main i, main u").count() == 0
        frame.click("text=terms")
        assert frame.evaluate("document.getElementById('terms').getBoundingClientRect().top < innerHeight")


def test_a_long_episode_of_many_sellers_shows_true_periods_and_says_what_it_left_out(browser, tmp_path):
    paper = load_scenario("paper")
    market = paper.replace(sellers=paper.sellers * 20, demand={"mean": 300.0}, episode={"periods": 10_000})
    viewer = watch(market, baselines=["uniform", "random"], env="period")
    path = viewer.save(tmp_path / "page.html")
    assert path.stat().st_size < 8e6
    with opened(browser, path) as page:
        assert "one period in 11" in page.inner_text("#notes")
        assert "20 of 200 sellers" in page.inner_text("#notes")
        page.locator("#slider").fill("900")
        sellers = [int(name) - 1 for name in page.locator("option").all_text_contents()]
        check_period(page, viewer.histories.values(), 1 + 900 * 11, sellers, COLUMNS[:-1])
