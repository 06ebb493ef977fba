"""Time from a key in `sonarmix review` to the next fish on the screen, in Chromium, at day 50 of a season.

    python -m benchmarks.review_latency [--keep DIR]

The ledger has 2,400 twenty-minute files from two banks, each with 8 salmon and 50 other tracks, and a verdict on every
other salmon. Its rows are copies of a few that were really tracked, at 96 beams by 1,064 samples, and share their
clips. The edit's save is timed too, and the day's count is being made again behind the page throughout.

"Steady" looks at each fish for a second and a half. "Rushed" presses A and R by turns the moment that a fish appears.
"Hammered" sends A every 30 ms, and times the presses that are taken: the rest are double taps. "Jump" clicks a fish
that has not been fetched.
"""

import argparse
import json
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import Page, sync_playwright

from benchmarks.record import record
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.header import iso
from sonarmix.ledger.media import TimedEchogram, read_echogram, write_echogram
from sonarmix.simulate import Scene, SonarSettings, Swimmer, write_recording
from sonarmix.workflows.daily import Request, run_daily

EACH = 20
START, DAYS, FILE = datetime(2024, 6, 23), 50, timedelta(minutes=20)
SALMON, OTHER_TRACKS = 8, 50
SEASON = """\
year = 2024
[rivers.Salcha]
start = 2024-06-23
end = 2024-08-15
goal = [3300, 6500]
stations = [
    { name = "north", recordings = "north", upstream = "left" },
    { name = "south", recordings = "south", upstream = "left" },
]
"""
# Resolves once the fish has been drawn and the browser has had a frame in which to paint it.
TIMED = """({ key, row, everyMs }) => new Promise((resolve) => {
    let begun = performance.now();
    const press = () => document.dispatchEvent(new KeyboardEvent("keydown", { key }));
    const hammer = everyMs && setInterval(press, everyMs);
    if (everyMs) {
        const plainFetch = window.fetch;
        window.fetch = (url, options) => {
            if (options?.method === "POST") [begun, window.fetch] = [performance.now(), plainFetch];
            return plainFetch(url, options);
        };
    }
    new MutationObserver((_, observer) => {
        observer.disconnect();
        clearInterval(hammer);
        requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - begun)));
    }).observe(document.body, { attributeFilter: ["data-shown"] });
    if (key) press();
    else document.querySelectorAll(".row")[row].click();
})"""
# In the page, so that no time passes between a fish and the next key but the pause that is asked for.
IN_TURN = f"""async ([pauseMs, actions]) => {{
    const times = [];
    for (const action of actions) {{
        if (pauseMs) await new Promise((resolve) => setTimeout(resolve, pauseMs));
        times.push(await ({TIMED})(action));
    }}
    return times;
}}"""


def _full_length(ledger: Ledger, stored: str, frames: int) -> None:
    """Stretch a saved echogram to that of a whole file."""
    short = read_echogram(ledger.clip_path(stored))
    per_column = -(-frames // 2000)
    pixels = np.tile(short.picture.pixels, 40)[:, : frames // per_column]
    times = short.times[0] + np.arange(frames) * (np.timedelta64(FILE) // frames)
    picture = replace(short.picture, pixels=pixels, frames_per_column=per_column)
    write_echogram(ledger.clip_path(stored), TimedEchogram(picture, np.arange(frames), times))


def make_season(folder: Path) -> Path:
    """Track one short file of salmon, and copy its rows into every hour of both banks."""
    fish = tuple(Swimmer(true_mm=560 + 45 * n, time_s=8 + 7 * n, range_m=4 + (5 * n) % 11) for n in range(SALMON))
    write_recording(Scene(sonar=SonarSettings(), seconds=66, start_time=START, fish=fish), folder / "north" / "0.aris")
    (folder / "south").mkdir()
    season, ledger = folder / "season.toml", Ledger(folder / "ledger.sqlite")
    season.write_text(SEASON, encoding="utf-8")
    run_daily(Request(season, jobs=1))
    (folder / "north" / "0.aris").unlink()
    random = np.random.default_rng(0)
    with ledger.writing() as db:

        def insert(table: str, row: dict[str, object]) -> int | None:
            return db.execute(f"INSERT INTO {table} ({', '.join(row)}) VALUES (:{', :'.join(row)})", row).lastrowid

        model = dict(db.execute("SELECT * FROM recordings").fetchone())
        salmon = [dict(row) | {"id": None} for row in db.execute("SELECT * FROM fish WHERE call = 'counted'")]
        frames = round(FILE.total_seconds() * model["frame_rate"])
        _full_length(ledger, model["echogram"], frames)
        for table in ("fish", "recordings", "files", "aims"):
            db.execute(f"DELETE FROM {table}")
        for start, bank in ((START + timedelta(hours=h), b) for h in range(24 * DAYS) for b in ("north", "south")):
            name = uuid.uuid4().hex * 2
            details = json.loads(model["details"]) | {"fingerprints": random.integers(2**62, size=120).tolist()}
            place = {"station": bank, "path": str(folder / bank / f"{bank}_{start:%Y-%m-%d_%H%M%S}.aris")}
            times = {
                "start": iso(start),
                "end": iso(start + FILE),
                "spans": json.dumps([[iso(start), iso(start + FILE)]]),
            }
            own = {"id": name, "content": name, "frames": frames, "details": json.dumps(details)}
            insert("recordings", model | place | times | own)
            for n in range(SALMON + OTHER_TRACKS):
                frame = int(random.integers(frames - 50))
                row = salmon[n % len(salmon)] | {"recording": name, "time": iso(start + FILE * frame / frames)}
                if n >= SALMON:
                    scrap = {
                        "frame": frame,
                        "first_frame": frame,
                        "last_frame": frame + 20,
                        "points": row["points"][:560],
                    }
                    row |= scrap | {
                        "call": "rejected",
                        "sonar_mm": 120,
                        "flags": "debris",
                        "clip": None,
                        "midline": None,
                    }
                else:
                    row |= {"confidence": 1 - random.random() ** 8 / 2, "edited": n % 2}
                fish_id = insert("fish", row)
                if row["edited"]:
                    signed = {"uid": uuid.uuid4().hex, "initials": "CD", "time": iso(start), "action": "accept"}
                    insert("edits", signed | {"recording": name, "changes": json.dumps({fish_id: {"verdict": "fish"}})})
    return season


def _cpu_s() -> float:
    """Return the processor time of the server and the browser so far, less that of the count, which gives way."""
    me, total = psutil.Process(), 0.0
    for process in me.children(recursive=True):
        with suppress(psutil.Error):
            if process.nice() == me.nice() and "playwright/driver" not in Path(process.exe()).as_posix():
                total += sum(process.cpu_times()[:2])
    return total


def timings(page: Page) -> list[dict[str, object]]:
    """Return a row for each pace. `cpu_ms` is for all that is done about a fish, playing it included."""
    last = page.locator(".row").count() - 50
    paces = {
        "steady": (1500, [{"key": "a"}] * EACH),
        "rushed": (0, [{"key": "r"}, {"key": "a"}] * (2 * EACH)),
        "hammered": (0, [{"key": "a", "everyMs": 30}] * EACH),
        "jump": (1500, [{"row": last - 7 * n} for n in range(EACH // 2)]),
    }
    rows = []
    for pace, (pause_ms, actions) in paces.items():
        begun_s = _cpu_s()
        ms = page.evaluate(IN_TURN, [pause_ms, actions])
        spread = {"median_ms": statistics.median(ms), "p95_ms": np.percentile(ms, 95), "slowest_ms": max(ms)}
        rows.append({"pace": pace, "keys": len(ms), **spread, "cpu_ms": 1000 * (_cpu_s() - begun_s) / len(ms)})
    return rows


def measure(page: Page, address: str) -> dict[str, object]:
    """Open the page as the launcher would, review, and go back for the count."""

    def seconds_until(selector: str) -> float:
        begun = time.perf_counter()
        page.wait_for_selector(selector, state="attached", timeout=300_000)
        return time.perf_counter() - begun

    page.add_init_script("sessionStorage.setItem('initials', 'AB')")
    page.goto(address)
    first_count_s = seconds_until("body[data-count=settled]")
    seconds_until("#report:not([hidden])")
    page.get_by_role("tab", name="Queue").click()
    seconds_until(".row.current")
    paces = timings(page)
    seconds_until("body[data-count=settled]")
    page.evaluate(TIMED, {"key": "r"})
    return {
        "key_to_next_fish": paces,
        "load_average": psutil.getloadavg()[0],
        "start_to_count_s": first_count_s,
        "edit_to_count_s": seconds_until("body[data-count=settled]"),
        "queue_kb": len(page.request.get(f"{address}api/queue").body()) / 1000,
    }


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--keep", type=Path, help="Make the season here, or use the one that is here.")
    kept = parser.parse_args().keep
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as driver:
        season = (kept or Path(scratch)).absolute() / "season.toml"
        if not season.exists():
            make_season(season.parent)
        command = [sys.executable, "-m", "sonarmix", "review", str(season), "--no-browser", "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                flags = ["--no-sandbox", "--disable-gpu", "--disable-background-networking"]
                browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
                page = browser.new_page(viewport={"width": 1366, "height": 680})
                figures = measure(page, re.search(r"http://\S+", server.stdout.readline())[0])
            finally:
                server.kill()
        record("review_latency", ledger_mb=Ledger.beside(season).path.stat().st_size / 1e6, **figures)


if __name__ == "__main__":
    main()
