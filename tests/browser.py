"""Open a page in the machine's own Chromium, headless and offline."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")
PROGRAM = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
MISSING = "there is no browser: put chromium on PATH, or set CHROMIUM to its path"
DRAWN = "() => !document.getElementById('timelines') || document.body.dataset.ready"
QUIET = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)


@contextmanager
def chromium():
    if PROGRAM is None:
        raise FileNotFoundError(MISSING)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=PROGRAM, args=QUIET)


@contextmanager
def opened(browser, path, width=1280, scheme="light"):
    """A page once it is drawn. An error, a dialog or a request for anything else fails."""
    faults, address = [], path.as_uri()
    screen = {"viewport": {"width": width, "height": 900}, "color_scheme": scheme}
    with browser.new_context(offline=True, **screen) as context:
        context.set_default_timeout(120_000)
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda asked: asked.url.startswith((address, "data:")) or faults.append(asked.url))
        page.goto(address)
        assert not faults, faults
        page.frames[-1].wait_for_function(DRAWN)
        yield page
    assert not faults, faults
