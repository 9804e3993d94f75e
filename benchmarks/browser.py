"""The wait that a visitor has in a real browser, against the rerun of a bare Streamlit page with one chart."""

import os
import shutil
import statistics
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.measuring import Line

_GOAL = 3
_PEER = "a bare page's rerun with one chart"
_BARE_PAGE = """
import streamlit as st

st.session_state["runs"] = runs = st.session_state.get("runs", 0) + 1
st.button("Again")
values = [{"x": x, "y": (x * runs) % 17 + runs} for x in range(100)]
encoding = {name: {"field": name, "type": "quantitative"} for name in "xy"}
spec = {"mark": "line", "encoding": encoding, "usermeta": {"embedOptions": {"renderer": "svg"}}}
st.vega_lite_chart(spec=spec | {"data": {"values": values}}, width="stretch")
"""
# Each click leads to a selection that has not been seen before, so that no result comes from a cache.
_CLICKS = ("Male", "B", "Male", "C", "Male", "B", "Male")
# Seconds from the next `trigger` event until the script has ended, and each element of `watched` shows something new.
_STOPWATCH = """([trigger, watched]) => {
  const looks = () => [...document.querySelectorAll(watched)].map(
    (one) => one.textContent + (one.querySelector(".mark-line path")?.getAttribute("d") ?? ""));
  const before = looks();
  window.waited = new Promise((resolve) => document.addEventListener(trigger, () => {
    const start = performance.now();
    const look = () => {
      const now = looks();
      const drawn = now.length >= Math.max(before.length, 1) && now.every((one, i) => one && one !== before[i]);
      if (drawn && document.querySelector('[data-test-script-state="notRunning"]')) {
        resolve((performance.now() - start) / 1000);
      } else {
        requestAnimationFrame(look);
      }
    };
    requestAnimationFrame(look);
  }, { once: true, capture: true }));
}"""
_CHARTS = ".stVegaLiteChart svg.marks"


def browser(scratch: Path) -> Iterator[Line]:
    from engine.simulate.example import write_example
    from engine.simulate.night import Traits
    from tests.processes import COMMAND, served_by
    from tests.support import clinic_table
    from warehouse.importing import import_table

    clinic_table().to_csv(scratch / "clinic.csv", index=False)
    import_table(scratch / "clinic.duckdb", scratch / "clinic.csv")
    nights = [scratch / f"night{seed}.edf" for seed in range(6)]
    for seed, path in enumerate(nights):
        write_example(path, Traits(seed=seed, sleep_minutes=420, response_bpm=9 + 2 * seed), waveforms=False)
    (scratch / "bare.py").write_text(_BARE_PAGE)
    bare_server = [sys.executable, "-m", "streamlit", "run", "bare.py", "--server.headless", "true"]
    bare_server += ["--server.address", "127.0.0.1", "--browser.gatherUsageStats", "false"]
    bare_server += ["--runner.postScriptGC", "false"]  # as in our own server

    with _chromium() as page:
        with served_by(bare_server, "--server.port", cwd=scratch) as url:
            bare = _clicks(page, url, ["Again"] * len(_CLICKS))
        with served_by([*COMMAND, "serve", "--db", scratch / "clinic.duckdb"]) as url:
            filtered = _clicks(page, f"{url}/?where=site%3DA", list(_CLICKS))
            yield Line("A click on a filter to the redrawn Overview", _PEER, filtered, bare, _GOAL, at_most=True)
            dropped = _drops(page, f"{url}/risk_card", nights)
            yield Line("A dropped oximetry file to its card", _PEER, dropped, bare, _GOAL, at_most=True)


@contextmanager
def _chromium() -> Iterator[Any]:
    from playwright.sync_api import sync_playwright

    from tests.browser.conftest import BROWSERS, QUIET, WITHOUT_GPU

    names = [os.environ["APNEARISK_BROWSER"]] if "APNEARISK_BROWSER" in os.environ else BROWSERS
    path = next(filter(None, map(shutil.which, names)))
    with sync_playwright() as playwright:
        started = playwright.chromium.launch(executable_path=path, args=QUIET + WITHOUT_GPU)
        page = started.new_page(viewport={"width": 1280, "height": 1100})
        page.set_default_timeout(120_000)
        yield page


def _clicks(page: Any, url: str, labels: list[str]) -> float:
    """The median."""
    page.goto(url)
    page.wait_for_selector(_CHARTS)
    times = []
    for label in labels:
        _settle(page)
        page.evaluate(_STOPWATCH, ["click", _CHARTS])
        page.get_by_text(label, exact=True).filter(visible=True).click()
        times.append(page.evaluate("window.waited"))
    return float(statistics.median(times))


def _drops(page: Any, url: str, nights: list[Path]) -> float:
    """The median, after one night that loads the engine. Each night is dropped on a fresh page."""
    times = []
    for night in nights:
        page.goto(url)
        page.wait_for_selector("input[type=file]", state="attached")
        _settle(page)
        page.evaluate(_STOPWATCH, ["change", ".arc-headline"])
        page.locator("input[type=file]").first.set_input_files(night)
        page.wait_for_selector(".arc-headline")
        times.append(page.evaluate("window.waited"))
    return float(statistics.median(times[1:]))


def _settle(page: Any) -> None:
    page.wait_for_selector('[data-test-script-state="notRunning"]')
    page.wait_for_timeout(1000)
