"""Time the page's sliders in Chromium: from an input to the frame after its curves are drawn."""

import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.browser import LAPTOP, View, chromium, served

_MOVES = {
    "Tests a day": np.linspace(200, 1100, 10),
    "Pool size": np.arange(4, 24, 2),
    "Wait for a result, in days": np.arange(10) / 4,
    "Days of isolation": np.arange(4, 14),
    "R0": np.linspace(1.2, 3, 10),
}
_MOVE = """async (input, value) => {
  const drawn = new Promise((done) => new MutationObserver(done).observe(
    document.querySelector(".charts"), { childList: true }));
  const started = performance.now();
  input.value = value;
  input.dispatchEvent(new Event("input", { bubbles: true }));
  await drawn;
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  return performance.now() - started;
}"""


def row(name: str, view: View) -> None:
    times = []
    for label, values in _MOVES.items():
        view.press("Back to the plan")
        for value in values:
            view.settled(".explore")
            times.append(view.slider(label).evaluate(_MOVE, float(value)))
    print(f"| {name} |", *(f"{ms:.0f} |" for ms in np.quantile(times, [0.5, 0.9, 1])), flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, served(folder) as (_, url), chromium() as browser:
        page = browser.new_page(viewport=LAPTOP)
        page.goto(url)
        view = View(page, "Plan a programme")
        view.press("Make a plan")
        view.settled()
        view.open("What if")
        view.settled(".explore")
        print("| A redraw (ms) | Median | Nine in ten | Slowest |\n|---|---|---|---|")
        row("Alone", view)
        view.open("Waits, isolation and pools")
        view.field("Days to plan for").fill("181")
        view.press("Make a plan")
        row("While another plan compiles", view)


if __name__ == "__main__":
    main()
