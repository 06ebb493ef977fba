"""Finding a season's page that is running already, so that a second double click opens it and starts nothing."""

import re
import time
from contextlib import suppress

from filelock import FileLock, Timeout

from sonarmix.ledger.database import Ledger
from sonarmix.output import write_text

_WAIT_S = 60


class OnePage:
    """Holds a season's lock for as long as it is entered, if no other page does. The system frees a killed one's."""

    def __init__(self, ledger: Ledger) -> None:
        self._lock, self._note = (
            FileLock(ledger.path.with_suffix(".review.lock")),
            ledger.path.with_suffix(".review.txt"),
        )

    def __enter__(self) -> "OnePage":
        self._is_held_elsewhere()
        return self

    def __exit__(self, *error: object) -> None:
        if self._lock.is_locked:
            with suppress(OSError):
                self._note.unlink()
            self._lock.release()

    def _is_held_elsewhere(self) -> bool:
        """Take the lock if it is free. A folder that cannot be written to has no lock, and any number of pages."""
        try:
            if not self._lock.is_locked:
                self._lock.acquire(timeout=0)
                self._note.unlink(missing_ok=True)
        except OSError as error:
            return isinstance(error, Timeout)
        return False

    def already_at(self) -> str | None:
        """Return the address of the page that holds the lock, waiting for one that is still starting; or None."""
        deadline = time.monotonic() + _WAIT_S
        while self._is_held_elsewhere() and time.monotonic() < deadline:
            # First a moment for the holder to clear away the address of a page that was killed.
            time.sleep(0.2)
            with suppress(OSError, ValueError):
                if re.fullmatch(r"http://127\.0\.0\.1:\d+/", address := self._note.read_text("ascii")):
                    return address
        return None

    def announce(self, address: str) -> None:
        """Leave this page's address for later ones to find, if it holds the lock."""
        if self._lock.is_locked:
            with suppress(OSError):
                write_text(address, self._note)
