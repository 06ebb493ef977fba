"""Kill `sonarmix daily` at random moments, and check that the outcome is that of a run left alone.

    python -m benchmarks.kills --kills 60

The camp starts with two days tracked under a wrong `upstream`, review edits and a report, and five days to add. So a
run tracks new files, tracks edited ones again and replaces outputs. It is killed and restarted until it finishes.
"""

import argparse
import json
import random
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
import zipfile
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import date
from pathlib import Path

import psutil

from benchmarks.record import record
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.media import read_echogram
from sonarmix.recordings import open_recording
from sonarmix.review import views
from sonarmix.review.desk import Desk, Edit
from sonarmix.season.season_file import load_season_file
from sonarmix.simulate.week import Week, write_week
from sonarmix.workflows.daily import Request, run_daily

KILLS_IN_A_ROW = 4
SEASON = """\
year = 2024
rules.min_period_s = 10
[rivers.Salcha]
start = 2024-07-10
end = 2024-07-16
stations = [
    {{ name = "north", recordings = "../drive/north", upstream = "left" }},
    {{ name = "south", recordings = "../drive/south", upstream = "{south}" }},
]
"""
# Everything that a ledger knows about each recording, less the ids and folder names that depend on the order of work.
RESULTS = """
    SELECT r.id, r.station, r.settings, r.frames, r.spans, f.call, f.time, f.heading, f.sonar_mm, f.edited, f.points
    FROM recordings r LEFT JOIN fish f ON f.recording = r.id
"""


def require(holds: bool, what: str) -> None:
    if not holds:
        raise AssertionError(what)


def prepare(root: Path, hours: list[int]) -> Path:
    write_week(Week(hours=hours, seconds=20, fish_per_file=1), root / "drive")
    season = root / "start" / "season.toml"
    season.parent.mkdir()
    season.write_text(SEASON.format(south="left"), encoding="utf-8")
    run_daily(Request(season, day=date(2024, 7, 11), jobs=1))
    desk = Desk.of(load_season_file(season))
    for number, fish in enumerate(views.overview(desk)["queue"]):
        action = ("accept", "reject", "flip")[number % 3]
        desk.apply(fish["recording"], Edit(action=action, fish=fish["id"], initials="AB"))
    season.write_text(SEASON.format(south="right"), encoding="utf-8")
    return season.parent


def fresh_copy(start: Path) -> Path:
    shutil.rmtree(start.with_name("camp"), ignore_errors=True)
    return Path(shutil.copytree(start, start.with_name("camp")))


def random_moment(camp: Path, left: int, chance: random.Random) -> tuple[Callable[[], bool], float]:
    """A milestone and a wait after it. By the clock alone, most kills would fall in the start-up."""
    clips, message, lock = camp / "ledger.clips", camp / "daily" / "message.txt", camp / "daily" / ".daily.lock"
    lock.unlink(missing_ok=True)
    folders, written_ns, files = set(clips.iterdir()), message.stat().st_mtime_ns, chance.randint(1, max(left, 1))
    moments = [
        (lock.exists, 2.0),
        (lambda: len(set(clips.iterdir()) - folders) >= files, 0.1),
        (lambda: message.stat().st_mtime_ns != written_ns, 0.5),
    ]
    reached, most_s = chance.choices(moments, weights=(1, 6 if left else 0, 1))[0]
    return reached, chance.uniform(0, most_s)


def run(camp: Path, jobs: int, moment: tuple[Callable[[], bool], float] | None) -> bool:
    """Whether it ended before the moment of its killing. Workers are not killed."""
    reached, wait_s = moment or (lambda: True, None)
    command = [sys.executable, "-m", "sonarmix", "daily", str(camp), "--jobs", str(jobs)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while not reached() and process.poll() is None:
            time.sleep(0.005)
        try:
            require(process.wait(wait_s) == 0, "a run failed")
            return True
        except subprocess.TimeoutExpired:
            workers = psutil.Process(process.pid).children(recursive=True)
            process.kill()
    for worker in psutil.wait_procs(workers, timeout=0)[1]:
        with suppress(psutil.NoSuchProcess):
            deadline = time.monotonic() + 60
            while worker.status() != psutil.STATUS_ZOMBIE:
                require(time.monotonic() < deadline, "a worker outlived its parent")
                time.sleep(0.05)
    return False


def ledger_state(camp: Path) -> dict[str, Counter]:
    """Read from a copy, so that any recovery is still left for the next run to do. Every clip named must open."""
    ledger = Ledger.beside(camp / "season.toml")
    with tempfile.TemporaryDirectory() as scratch:
        for file in camp.glob(f"{ledger.path.name}*"):
            shutil.copy(file, scratch)
        with closing(sqlite3.connect(Path(scratch, ledger.path.name))) as db:
            require(db.execute("PRAGMA integrity_check").fetchall() == [("ok",)], "the ledger is damaged")
            for (clip,) in db.execute("SELECT clip FROM fish WHERE clip IS NOT NULL"):
                open_recording(ledger.clip_path(clip))
            for (echogram,) in db.execute("SELECT echogram FROM recordings"):
                read_echogram(ledger.clip_path(echogram))
            state = {"edits": Counter(db.execute("SELECT * FROM edits"))}
            for row in db.execute(RESULTS):
                state.setdefault(row[0], Counter())[row] += 1
            return state


def outputs(camp: Path) -> dict[str, bytes]:
    """The outputs that can be compared byte for byte. The others must be whole."""
    out = camp / "daily"
    json.loads((out / "run.json").read_bytes())
    with zipfile.ZipFile(out / "inseason.xlsx") as workbook:
        require(workbook.testzip() is None, "the workbook is damaged")
    require((out / "report.html").read_bytes().rstrip().endswith(b"</html>"), "the report is cut short")
    return {name: (out / name).read_bytes() for name in ("inseason.csv", "message.txt")}


def finished(state: dict[str, Counter], clean: dict[str, Counter]) -> set[str]:
    return {key for key in clean if state.get(key) == clean[key]}


def trial(root: Path, kills: int, hours: list[int], seed: int, most_jobs: int) -> Counter:
    """Raises AssertionError on any difference. Gives how many kills fell in each stage."""
    start, chance = prepare(root, hours), random.Random(seed)
    old, old_outputs = ledger_state(start), outputs(start)
    camp = fresh_copy(start)
    run(camp, 1, None)
    clean, clean_outputs = ledger_state(camp), outputs(camp)
    require(clean_outputs != old_outputs, "the run changes nothing, so it proves nothing")
    stages: Counter = Counter()
    while stages.total() < kills:
        camp, jobs, done = fresh_copy(start), chance.randint(1, most_jobs), finished(old, clean)
        for kills_left in range(min(kills - stages.total(), KILLS_IN_A_ROW), -1, -1):
            if run(camp, jobs, random_moment(camp, len(clean) - len(done), chance) if kills_left else None):
                break
            state = ledger_state(camp)
            require(all(rows in (old.get(key), clean[key]) for key, rows in state.items()), "a result is half saved")
            require(done <= finished(state, clean) and set(old) <= set(state), "finished work was lost")
            for name, content in outputs(camp).items():
                require(content in (old_outputs[name], clean_outputs[name]), f"{name} is neither the old nor the new")
            before, done = done, finished(state, clean)
            stages["reporting" if state == clean else "tracking" if done > before else "before a first result"] += 1
        require(ledger_state(camp) == clean and outputs(camp) == clean_outputs, "the outcome differs from a clean run")
        tracked = json.loads((camp / "daily" / "run.json").read_bytes())["diagnostics"]["newly_tracked"]
        require(tracked == len(clean) - len(done), "finished work was done again")
        require(not list(camp.rglob(".partial-*")), "scratch files were left")
    return stages


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        counts = trial(Path(folder), arguments.kills, list(range(6)), arguments.seed, most_jobs=2)
    record("kills", kills_that_matched_a_clean_run=counts.total(), by_stage=dict(counts))
