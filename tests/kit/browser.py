"""Headless Chromium from the PATH, driven by playwright, with no network."""

import contextlib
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


def open_report(browser, file, **options):
    """The page, once all its plots are drawn, and a growing list of its console errors and its calls to a network."""
    page, faults = browser.new_page(offline=True, viewport={"width": 1240, "height": 900}, **options), []
    page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda call: call.url.startswith(("file:", "data:", "blob:")) or faults.append(call.url))
    page.goto(Path(file).absolute().as_uri())
    wait_until_drawn(page)
    return page, faults


def wait_until_drawn(page):
    page.wait_for_selector("article[data-drawn=all]:not([hidden])", timeout=180_000)


def hover_over_front(page, figure="front"):
    """Moves the mouse onto the middle design of the front, and returns the lines of the label that appears."""
    plot = page.locator(f"article:not([hidden]) figure[data-name={figure}] .plot")
    plot.scroll_into_view_if_needed()
    page.mouse.move(*plot.evaluate(_MIDDLE_OF_FRONT))
    plot.locator(".hovertext").wait_for(timeout=60_000)
    return plot.locator(".hovertext tspan.line").all_text_contents()


_MIDDLE_OF_FRONT = """plot => {
  const trace = [...plot.querySelectorAll(".scatterlayer .trace")].find((g) => g.__data__[0].trace.meta === "front");
  const points = trace.querySelectorAll(".point");
  const box = points[points.length >> 1].getBoundingClientRect();
  return [box.x + box.width / 2, box.y + box.height / 2];
}"""
