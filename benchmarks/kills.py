"""Kill `sonarmix daily` and the review server at random moments, with edits under way, and check that nothing is lost.

    python -m benchmarks.kills --kills 300

The camp starts with two days tracked under a wrong `upstream`, review edits and a report, and five days to add. So a
run tracks new files, tracks edited ones again, backs up and replaces outputs, while edits and undos are sent to the
server without pause. Both are killed, in either order, and started again until the run finishes.
"""

import argparse
import http.client
import json
import multiprocessing
import os
import random
import re
import shutil
import sqlite3
import sys
import tempfile
import threading
import time
import zipfile
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import date
from functools import cache
from multiprocessing.process import BaseProcess
from pathlib import Path

import psutil

from benchmarks.record import record
from sonarmix.cli.app import main
from sonarmix.ledger import backups, edits
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.entries import read_entries
from sonarmix.ledger.media import read_clip, read_echogram
from sonarmix.ledger.stations import stations_of
from sonarmix.season.season_file import load_season_file
from sonarmix.simulate.week import Week, write_week
from sonarmix.workflows.daily import Request, run_daily

ROUNDS_IN_A_ROW = 8
PATIENCE_S = 600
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
# All that the tracker found in each recording, less the ids and folder names that depend on the order of work.
RESULTS = """
    SELECT r.id, r.station, r.settings, r.frames, r.spans, f.call, f.time, f.heading, f.sonar_mm, f.points
    FROM recordings r LEFT JOIN fish f ON f.recording = r.id AND f.call != 'absent'
"""
EDITS = """
    SELECT e.initials, e.action, e.undone_by IS NOT NULL, e.recording
    FROM edits e WHERE e.initials != 'AB' ORDER BY e.id
"""


def require(holds: bool, what: str) -> None:
    if not holds:
        raise AssertionError(what)


def query(path: Path, statement: str) -> list[tuple]:
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement).fetchall()


def prepare(root: Path, hours: list[int]) -> Path:
    write_week(Week(hours=hours, seconds=14, fish_per_file=1.5), root / "drive")
    season = root / "start" / "season.toml"
    season.parent.mkdir()
    season.write_text(SEASON.format(south="left"), encoding="utf-8")
    run_daily(Request(season, day=date(2024, 7, 11), jobs=1))
    with Ledger.beside(season).writing() as db:
        for entry in read_entries(db, stations_of(load_season_file(season))).values():
            for fish in list(entry.fish.values())[:1]:
                edits.record(db, entry, "flip", edits.flip(entry, fish), "AB")
    season.write_text(SEASON.format(south="right"), encoding="utf-8")
    return season.parent


def fresh_copy(start: Path) -> Path:
    shutil.rmtree(start.with_name("camp"), ignore_errors=True)
    return Path(shutil.copytree(start, start.with_name("camp")))


def _command(arguments: list[str], log: Path) -> None:
    with log.open("w", encoding="utf-8") as sys.stdout:
        sys.stderr = sys.stdout
        main(arguments)


class Commands:
    """Starts commands. With `warm` they are forked from a process that has done the imports, so a kill is cheap."""

    def __init__(self, logs: Path, warm: bool) -> None:
        self.logs, self.context = logs, multiprocessing.get_context("forkserver" if warm else "spawn")
        self.started: list[BaseProcess] = []
        if warm:
            self.context.set_forkserver_preload(["benchmarks.warm", "benchmarks.record"])

    def start(self, name: str, *arguments: object) -> BaseProcess:
        (self.logs / name).write_text("")
        process = self.context.Process(target=_command, args=([name, *map(str, arguments)], self.logs / name))
        process.start()
        self.started.append(process)
        return process

    def close(self) -> None:
        """A check that fails must leave no server running."""
        for process in self.started:
            process.kill()

    def said(self, name: str) -> str:
        return (self.logs / name).read_text(encoding="utf-8")

    def serve(self, camp: Path) -> tuple[BaseProcess, int]:
        server = self.start("review", camp, "--port", 0, "--no-browser")
        wait_for(lambda: "Review at" in self.said("review") or not server.is_alive())
        port = re.search(r"Review at http://127.0.0.1:(\d+)/", self.said("review"))
        require(port is not None, f"the server did not start: {self.said('review')}")
        return server, int(port[1])


def wait_for(reached: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not reached():
        require(time.monotonic() < deadline, "something that was waited for did not happen")
        time.sleep(0.005)


def kill(process: BaseProcess, *, alone: bool) -> bool:
    """Kill a command with its workers or, if `alone`, wait for them to follow it. Gives whether it was running."""
    workers = []
    with suppress(psutil.NoSuchProcess):
        workers = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    for worker in [] if alone else workers:
        with suppress(psutil.NoSuchProcess):
            worker.kill()
    process.join()
    for worker in workers:
        with suppress(psutil.NoSuchProcess):
            wait_for(lambda worker=worker: worker.status() == psutil.STATUS_ZOMBIE or not worker.is_running())
    killed = process.exitcode < 0
    require(killed or process.exitcode == 0, "a command failed")
    return killed


class Reviewer:
    """Sends edits without pause, each under initials of its own, and remembers what the server said was saved."""

    def __init__(self, seed: int) -> None:
        self.chance, self.sent, self.unanswered = random.Random(seed), 0, set()
        self.saved: dict[str, tuple[str, int, str]] = {}
        self.faults: list[str] = []

    def _post(self, port: int, path: str, **body: object) -> bool:
        self.unanswered.add(body["initials"])
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)) as connection:
            connection.request("POST", f"/api/{path}", json.dumps(body), {"Content-Type": "application/json"})
            reply = connection.getresponse()
            text = reply.read()
        self.unanswered.remove(body["initials"])
        if reply.status >= 500:
            self.faults.append(text.decode())
        return reply.status == 200

    def review(self, port: int, fish: list[tuple]) -> None:
        with suppress(OSError, http.client.HTTPException):
            while True:
                self.sent += 1
                (number, recording), initials = self.chance.choice(fish), f"K{self.sent}"
                action = self.chance.choice(["accept", "reject", "flip"])
                if self._post(port, f"recordings/{recording}/edits", action=action, fish=number, initials=initials):
                    self.saved[initials] = action, 0, recording
                    if self.chance.random() < 0.25 and self._post(port, "undo", initials=initials):
                        self.saved[initials] = action, 1, recording

    def check(self, ledger: Path, what: str) -> None:
        """An edit that had no answer may be there or not. Every other must be as the server said, and there once."""
        require(not self.faults, f"the server failed: {self.faults}")
        rows = query(ledger, EDITS)
        held = {initials: tuple(rest) for initials, *rest in rows}
        require(len(held) == len(rows), f"{what} has an edit twice")
        for initials in held.keys() | self.saved.keys():
            same = held.get(initials) == self.saved.get(initials)
            require(same or (initials in self.unanswered and initials in held), f"{what} lost or changed {initials}")


def random_moment(camp: Path, left: int, chance: random.Random) -> tuple[Callable[[], bool], float]:
    """A milestone and a wait after it. By the clock alone, few kills would fall in a backup or an output."""
    ledger, out = Ledger.beside(camp / "season.toml"), camp / "daily"
    files = chance.randint(1, max(left, 1))

    def changes(folder: Path, pattern: str, count: int = 1) -> Callable[[], bool]:
        before = set(folder.glob(pattern))
        return lambda: len(set(folder.glob(pattern)) - before) >= count

    moments = [
        (lambda: True, 0.3),
        (changes(ledger.clips, "*", files), 0.1),
        (changes(ledger.backups, "*.zip"), 0.02),
        (changes(out, ".partial-*"), 0.3),
    ]
    reached, most_s = chance.choices(moments, weights=(1, 8, 0, 0) if left else (2, 0, 3, 1))[0]
    return reached, chance.uniform(0, most_s)


@cache
def opens(read: Callable[[Path], object], path: Path, modified_ns: int) -> None:
    read(path)


def open_backup(path: Path) -> None:
    with backups.opened(path):
        pass


def ledger_state(camp: Path, reviewer: Reviewer) -> tuple[dict[str, Counter], list[tuple]]:
    """Check the ledger, its media and a restore, and give each recording's results and the fish that can be edited.

    It works on a copy, so that any recovery is still left for the next run to do.
    """
    ledger = Ledger.beside(camp / "season.toml")
    with tempfile.TemporaryDirectory() as scratch:
        for file in camp.glob(f"{ledger.path.name}*"):
            shutil.copy(file, scratch)
        copy = Ledger(Path(scratch, ledger.path.name))
        copy.check()
        reviewer.check(copy.path, "the ledger")
        named = [
            *((read_clip, ledger.clip_path(clip)) for (clip,) in query(copy.path, "SELECT clip FROM fish") if clip),
            *((read_echogram, ledger.clip_path(one)) for (one,) in query(copy.path, "SELECT echogram FROM recordings")),
            *((open_backup, path) for path in ledger.backups.glob("ledger-*.zip")),
        ]
        for read, path in named:
            opens(read, path, path.stat().st_mtime_ns)
        state: dict[str, Counter] = {}
        for row in query(copy.path, RESULTS):
            state.setdefault(row[0], Counter())[row] += 1
        fish = query(copy.path, "SELECT id, recording FROM fish WHERE call = 'counted'")
        shutil.copytree(ledger.backups, copy.backups)
        copy.path.write_bytes(b"")
        require(not backups.restore(copy).notes, "a backup is damaged")
        reviewer.check(copy.path, "a restore")
        return state, fish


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


def trial(root: Path, kills: int, hours: list[int], seed: int, most_jobs: int, warm: bool = False) -> Counter:
    """Raises AssertionError on any loss. Gives how many kills fell in each stage, and how many edits were saved."""
    with closing(Commands(root, warm)) as commands:
        return _trial(prepare(root, hours), commands, kills, random.Random(seed), most_jobs)


def _trial(start: Path, commands: Commands, kills: int, chance: random.Random, most_jobs: int) -> Counter:
    (old, first_fish), camp = ledger_state(start, Reviewer(0)), fresh_copy(start)
    run_daily(Request(camp / "season.toml", jobs=1))
    (clean, _), clean_outputs = ledger_state(camp, Reviewer(0)), outputs(camp)
    require(clean_outputs != outputs(start), "the run changes nothing, so it proves nothing")
    stages, edits_saved = Counter(), 0
    while stages.total() < kills:
        camp, done, fish = fresh_copy(start), finished(old, clean), first_fish
        reviewer = Reviewer(chance.randrange(2**32))
        for _ in range(ROUNDS_IN_A_ROW):
            if stages.total() >= kills:
                break
            server, port = commands.serve(camp)
            reviewing = threading.Thread(target=reviewer.review, args=(port, fish))
            reviewing.start()
            reached, wait_s = random_moment(camp, len(clean) - len(done), chance)
            daily = commands.start("daily", camp, "--jobs", most_jobs if chance.random() < 0.02 else 1)
            wait_for(lambda reached=reached, daily=daily: reached() or not daily.is_alive())
            killed = {}
            for process in chance.sample([daily, server], 2):
                time.sleep(wait_s)
                killed[process], wait_s = kill(process, alone=chance.random() < 0.05), chance.uniform(0, 0.05)
            reviewing.join()
            require(killed[server], "the server stopped by itself")
            in_a_write = Ledger.beside(camp / "season.toml").journal.exists()
            state, fish = ledger_state(camp, reviewer)
            require(all(rows in (old.get(key), clean[key]) for key, rows in state.items()), "a result is half saved")
            require(done <= finished(state, clean) and set(old) <= set(state), "finished work was lost")
            outputs(camp)
            before, done = done, finished(state, clean)
            stage = "backing up or reporting" if state == clean else "tracking" if done > before else "starting"
            stages[f"daily, {stage}"] += killed[daily]
            stages["server, leaving a write to roll back" if in_a_write else "server, otherwise"] += 1
        tracked = run_daily(Request(camp / "season.toml", jobs=1)).count.newly_tracked
        require(ledger_state(camp, reviewer)[0] == clean, "the results differ from a clean run's")
        require(tracked == len(clean) - len(done), "finished work was done again")
        require(not list(camp.rglob(".partial-*")), f"scratch files were left: {list(camp.rglob('.partial-*'))}")
        require(len(list(camp.glob("ledger.clips/*"))) <= len(clean) + kept_for_edits(camp), "media were left behind")
        query(camp / "ledger.sqlite", "UPDATE edits SET undone_by = 'AB', undone_time = time WHERE initials != 'AB'")
        run_daily(Request(camp / "season.toml", jobs=1))
        require(outputs(camp) == clean_outputs, "with the new edits undone, the count differs from a clean run's")
        edits_saved += len(reviewer.saved)
        print(f"{stages.total()} kills", file=sys.stderr)
    return stages + Counter({"edits": edits_saved})


def kept_for_edits(camp: Path) -> int:
    """An edited fish that the tracker has since lost keeps its old folder."""
    return query(camp / "ledger.sqlite", "SELECT count(*) FROM fish WHERE call = 'absent'")[0][0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        counts = trial(Path(folder), arguments.kills, [0], arguments.seed, most_jobs=2, warm=os.name != "nt")
    saved = counts.pop("edits")
    record("kills", kills_that_lost_nothing=counts.total(), by_stage=dict(counts), edits_saved_meanwhile=saved)
