"""Headless Chromium from the PATH, driven by playwright, with no network."""

import contextlib
import shlex
import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@contextlib.contextmanager
def chromium():
    if CHROMIUM is None:
        raise SystemExit("There is no chromium on the PATH. Install it, as with `apt-get install chromium`.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu"])
        with contextlib.closing(browser):
            yield browser


def open_report(browser, file, width=1280):
    """The page, once all its plots are drawn, and a growing list of its console errors and its calls to a network."""
    options = {"viewport": {"width": width, "height": 900}, "permissions": ["clipboard-read", "clipboard-write"]}
    page, faults = browser.new_page(offline=True, **options), []
    page.set_default_timeout(180_000)
    page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda call: call.url.startswith(("file:", "data:", "blob:")) or faults.append(call.url))
    page.goto(Path(file).absolute().as_uri())
    wait_until_drawn(page)
    return page, faults


def wait_until_drawn(page):
    page.wait_for_selector("article[data-drawn=all]:not([hidden])")


def add_limit(page, name):
    page.get_by_label("Quantity to limit").select_option(name)
    page.get_by_text("Add a limit", exact=True).click()


def formula(page):
    """The page's limits, as it gives them for `--where`."""
    words = shlex.split(page.locator(".limits code").text_content())
    return words[1] if words else None


def downloaded(page):
    """The text of the table's CSV."""
    with page.expect_download() as download:
        page.locator("article:not([hidden]) .download").dispatch_event("click")
    return download.value.path().read_text()


def place_of(panel, x, y):
    """Where a point of a panel lies on the screen, by plotly's axes. `x` and `y` are in the units shown."""
    return panel.evaluate(_PLACE, [x, y])


_PLACE = """(panel, [x, y]) => {
  panel.scrollIntoView({block: "center"});
  const {xaxis, yaxis} = panel.querySelector(".plot")._fullLayout;
  const {left, top} = panel.getBoundingClientRect();
  return [left + xaxis._offset + xaxis.d2p(x), top + yaxis._offset + yaxis.d2p(y)];
}"""
