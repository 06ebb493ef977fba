"""Taking turns with other sonarmix commands."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from sonarmix.progress import Progress


@contextmanager
def exclusive(lock_path: Path, progress: Progress) -> Iterator[None]:
    """Wait until no other command holds `lock_path`. The system frees the lock of one that is killed."""
    lock_path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(lock_path)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        progress("Waiting for another sonarmix command to finish", 0, 1)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()
