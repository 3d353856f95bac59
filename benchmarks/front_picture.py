"""A run's front as a small picture, for the README.

python -m benchmarks.front_picture RUN_DIR OUT.png
"""

import sys

import numpy as np

import orchestrator
from tests.kit.browser import chromium

WIDTH, HEIGHT = 720, 400
SHARPNESS = 2  # pixels for each of the page's


def crop(figure):
    """Leaves out what lies further from the front than the front is long, which would squeeze it into a corner."""
    for letter in "xy":
        axis = figure.layout[f"{letter}axis"]
        scaled = np.log10 if axis.type == "log" else np.asarray
        every = scaled(np.concatenate([trace[letter] for trace in figure.data]))
        front = scaled(figure.data[-1][letter])
        if span := np.ptp(front):
            low, high = max(every.min(), front.min() - span), min(every.max(), front.max() + span)
            axis.range = [low - 0.04 * (high - low), high + 0.04 * (high - low)]


def main(run_dir, out):
    figure = orchestrator.Run(run_dir).figures().get("front")
    if figure is None:
        raise SystemExit(f"No evaluation in {run_dir} has succeeded, so there is nothing to draw.")
    if "xaxis2" not in figure.layout:
        crop(figure)
    figure.update_layout(
        legend_itemsizing="trace", width=WIDTH, height=HEIGHT, margin={"l": 65, "r": 15, "t": 40, "b": 55}
    )
    with chromium() as browser:
        page = browser.new_page(offline=True, device_scale_factor=SHARPNESS)
        page.set_content(figure.to_html(config={"staticPlot": True}, div_id="front"))
        page.wait_for_selector("#front .point")
        page.locator("#front").screenshot(path=out)


if __name__ == "__main__":
    main(*sys.argv[1:])
