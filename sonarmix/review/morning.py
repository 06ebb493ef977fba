"""What goes on behind a season's page: looking for new files, tracking them, and counting again."""

import hashlib
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import partial
from pathlib import Path

from sonarmix.errors import InputError
from sonarmix.ledger.update import Update
from sonarmix.progress import Progress, silent
from sonarmix.review.desk import Desk
from sonarmix.review.helper import Apart, Job
from sonarmix.review.lists import Lists
from sonarmix.review.requests import Json
from sonarmix.review.today import Counter, Recount, file_stamps
from sonarmix.season.season_file import load_season_file
from sonarmix.workers import guarded
from sonarmix.workflows import daily
from sonarmix.workflows.reach import Reach

_LOOK_EVERY_S = 60
_CHECK_EVERY_S = 2


def _track(season_path: Path, jobs: int | None, progress: Progress) -> Update:
    return daily.track_new(load_season_file(season_path), daily.Request(season_path, jobs=jobs), progress)


class Morning:
    """Keeps a season's page up to date. Until it is `running`, it tracks nothing and counts only when asked."""

    def __init__(self, desk: Desk) -> None:
        season = desk.season
        assert season is not None
        self._path, self._lock = season.path, threading.RLock()
        self._desk, self._lists, self._season_stamp = desk, Lists(desk), file_stamps([season.path])
        self._counter = Counter(season.path, writes=False)
        self._running = self._stopping = self._tracks = False
        self._look_now, self._count_now = threading.Event(), threading.Event()
        self._update, self._reach = Update(), Reach()
        # How many changes have been made, and how many of them the count on show has taken in.
        self._changes, self._counted_changes = 0, -1
        self._today: Json | None = None
        self._version, self._written = "", False
        self._tracking: tuple[str, int, int] | None = None
        self._looked = ""
        self._troubles: dict[str, list[str]] = {}

    def _follow_season_file(self) -> None:
        """Take up a change to the season file. While that cannot be read, the count fails and Today says why."""
        with self._lock:
            if (stamp := file_stamps([self._path])) != self._season_stamp:
                self._season_stamp = stamp
                with suppress(InputError, OSError):
                    self._desk = Desk.of(load_season_file(self._path))
                    self._lists = Lists(self._desk)
                    self.look()
                self.changed()

    @property
    def desk(self) -> Desk:
        self._follow_season_file()
        return self._desk

    @property
    def lists(self) -> Lists:
        self._follow_season_file()
        return self._lists

    def reach(self) -> Reach:
        """Return what the latest count did with each moment's fish."""
        if not self._running:
            with self._lock, suppress(InputError, OSError):
                self._reach = self._counter.new_reach(load_season_file(self._path)) or self._reach
        return self._reach

    def changed(self) -> None:
        """Note that the ledger has changed, so that the count on show is out of date."""
        with self._lock:
            self._changes += 1
        self._count_now.set()

    def look(self) -> None:
        """Look for new recordings now, if this page tracks."""
        if self._tracks:
            self._tracking = self._tracking or ("Looking for new recordings", 0, 0)
            self._look_now.set()

    def status(self, version: str | None) -> Json:
        """Return how the work stands, with the count unless the page has this `version` of it already."""
        desk = self.desk
        with self._lock:
            if not self._running:
                self._count(self._counter)
            current = self._counted_changes == self._changes and not self._troubles.get("count")
            return {
                "mode": "season",
                "ledger": hashlib.sha256(bytes(desk.ledger.path)).hexdigest()[:12],
                "tracks": self._tracks,
                "tracking": self._tracking and dict(zip(("task", "done", "total"), self._tracking, strict=True)),
                "looked": self._looked,
                "troubles": list(dict.fromkeys(text for texts in self._troubles.values() for text in texts)),
                "counted": not self._troubles.get("count"),
                "current": current,
                "written": current and self._written,
                "version": self._version,
                "today": None if version == self._version else self._today,
            }

    def _count(self, counter: Job) -> None:
        with self._lock:
            asked = Recount(self._update, self._changes)
        counted = guarded(lambda given: counter(given, silent), asked)
        with self._lock:
            if isinstance(counted, InputError):
                self._troubles["count"] = [str(counted)]
                return
            self._troubles |= {"count": [], "write": counted.unwritten}
            self._counted_changes, self._written = asked.edits, counted.written
            self._reach = counted.reach or self._reach
            if counted.today:
                self._today, self._version = counted.today, str(time.time_ns())

    def _keep_counting(self, counter: Job) -> None:
        while not self._stopping:
            self._count_now.clear()
            begun = time.monotonic()
            self._count(counter)
            # A rest as long as the count took, so that steady review keeps a core no more than half busy.
            time.sleep(min(time.monotonic() - begun, _CHECK_EVERY_S))
            self._count_now.wait(_CHECK_EVERY_S)

    def _keep_tracking(self, tracker: Job, jobs: int | None) -> None:
        def progress(task: str, done: int, total: int) -> None:
            # The look that is made every minute shows only if it finds something.
            if self._tracking or task == "Tracking":
                self._tracking = task, done, total

        while not self._stopping:
            self._look_now.clear()
            update = guarded(lambda given: tracker(given, progress), jobs)
            with self._lock:
                self._troubles["track"] = [str(update)] if isinstance(update, InputError) else []
                if isinstance(update, Update):
                    if update.tracked or update.reused or update.notes != self._update.notes:
                        self.changed()
                    self._update, self._looked = update, f"{datetime.now():%H:%M}"
                if not self._look_now.is_set():
                    self._tracking = None
            self._look_now.wait(_LOOK_EVERY_S)

    @contextmanager
    def running(self, *, track: bool = True, jobs: int | None = None, apart: bool = True) -> Iterator[None]:
        """Track and count in the background, and write `daily`'s files. `apart` gives each a process of its own."""
        work: list[Job] = [Counter(self._path, writes=True), partial(_track, self._path)]
        counter, tracker = map(Apart, work) if apart else work
        self._running, self._tracks = True, track
        self.look()
        threads = [threading.Thread(target=self._keep_counting, args=(counter,), daemon=True)]
        if track:
            threads.append(threading.Thread(target=self._keep_tracking, args=(tracker, jobs), daemon=True))
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stopping = True
            self._look_now.set()
            self._count_now.set()
            for job in (counter, tracker):
                if isinstance(job, Apart):
                    job.stop()
            for thread in threads:
                thread.join()
