"""Time from a key in `sonarmix review` to the next fish on the screen, in Chromium. The edit's save is included.

    python -m benchmarks.review_latency

Recordings are 96 beams by 1,064 samples. "Steady" looks at each fish for a second and a half, so the next has been
fetched; "jump" clicks a fish that has not; "rushed" presses the moment that a fish appears.
"""

import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from datetime import datetime
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from benchmarks.record import record
from sonarmix.simulate import Scene, SonarSettings, Swimmer, write_recording
from sonarmix.workflows.daily import Request, run_daily

EACH = 10
SEASON = """\
year = 2024
[rivers.Salcha]
start = 2024-07-15
end = 2024-07-16
stations = [{ name = "north", recordings = "north", upstream = "left" }]
"""
# Resolves once the fish has been drawn and the browser has had a frame in which to paint it.
TIMED = """(row) => new Promise((resolve) => {
    const begun = performance.now();
    new MutationObserver((_, observer) => {
        observer.disconnect();
        requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - begun)));
    }).observe(document.body, { attributeFilter: ["data-shown"] });
    if (row === null) document.dispatchEvent(new KeyboardEvent("keydown", { key: "a" }));
    else document.querySelectorAll(".row")[row].click();
})"""


def make_camp(folder: Path) -> Path:
    for hour in range(18):
        fish = tuple(Swimmer(true_mm=850, time_s=10 + 14 * n, range_m=4 + (hour + 5 * n) % 10) for n in range(2))
        scene = Scene(sonar=SonarSettings(), seconds=36, start_time=datetime(2024, 7, 15, hour), fish=fish, seed=hour)
        write_recording(scene, folder / "north" / f"{hour}.aris")
    season = folder / "season.toml"
    season.write_text(SEASON, encoding="utf-8")
    run_daily(Request(season, jobs=1))
    return season


def timings(page: Page) -> dict[str, list[float]]:
    def after(pause_ms: int, row: int | None = None) -> float:
        page.wait_for_timeout(pause_ms)
        return page.evaluate(TIMED, row)

    last = page.locator(".row").count() - 1
    return {
        "steady": [after(1500) for _ in range(EACH)],
        "rushed": [after(0) for _ in range(EACH)],
        "jump": [after(1500, row) for row in range(last, last - EACH, -1)],
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        command = [
            sys.executable,
            "-m",
            "sonarmix",
            "review",
            str(make_camp(Path(folder))),
            "--no-browser",
            "--port",
            "0",
        ]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                flags = ["--no-sandbox", "--disable-gpu", "--disable-background-networking"]
                browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
                page = browser.new_page(viewport={"width": 1366, "height": 680})
                page.add_init_script("sessionStorage.setItem('initials', 'AB')")
                page.goto(re.search(r"http://\S+", server.stdout.readline())[0])
                page.wait_for_selector("body[data-shown]")
                paces = timings(page)
            finally:
                server.kill()
    rows = [{"pace": pace, "median_ms": statistics.median(ms), "slowest_ms": max(ms)} for pace, ms in paces.items()]
    record("review_latency", key_to_next_fish=rows)


if __name__ == "__main__":
    main()
