"""An object that lives in a process of its own, at low priority, so that its long jobs never hold up the page."""

import multiprocessing
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import psutil

from sonarmix.errors import InputError
from sonarmix.progress import Progress
from sonarmix.workers import guarded, start_worker

# A job is called with one argument and a `Progress`, and may keep what it likes from one call to the next.
Job = Callable[[Any, Progress], Any]


def _serve(job: Job, pipe: Connection) -> None:
    start_worker()
    with suppress(psutil.Error):
        psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS if sys.platform == "win32" else 5)
    with suppress(EOFError, OSError):
        while True:
            result = guarded(lambda given: job(given, lambda *step: pipe.send(("progress", step))), pipe.recv())
            pipe.send(("result", result))


class Apart:
    """Is a `Job` that runs another in its own process. One that dies is started again by the next call."""

    def __init__(self, job: Job) -> None:
        self._job, self._stopped = job, False
        self._process: Any = None
        self._pipe: Any = None

    def __call__(self, given: object, progress: Progress) -> Any:
        if self._stopped:
            raise InputError("sonarmix is stopping.")
        if self._process is None or not self._process.is_alive():
            context = multiprocessing.get_context("spawn")
            self._pipe, theirs = context.Pipe()
            # Not a daemon, which could not start the tracker's own workers.
            self._process = context.Process(target=_serve, args=(self._job, theirs))
            self._process.start()
            theirs.close()
        try:
            self._pipe.send(given)
            while (message := self._pipe.recv())[0] == "progress":
                progress(*message[1])
        except (EOFError, OSError):
            raise InputError("The work stopped short, perhaps for want of memory. It will be tried again.") from None
        if isinstance(message[1], InputError):
            raise message[1]
        return message[1]

    def stop(self) -> None:
        """End the process at once. The ledger and the reports are written so as to survive that."""
        self._stopped = True
        if self._process is not None:
            self._process.kill()
            self._process.join()
