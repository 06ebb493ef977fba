"""Reading a slow drive in a thread, so that the drive does not stand idle while frames are tracked."""

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from itertools import pairwise
from pathlib import Path
from queue import LifoQueue, SimpleQueue

# The thread waits for Python's lock after each read, so its reads are few and large.
CHUNK_BYTES = 16 * 2**20
MAX_CHUNKS = 5
# Above this speed the file is in memory already, and a thread would only add a copy.
_FAST_BYTES_PER_S = 1e9
_GRACE_S = 0.02

# Within `read_in_turn`: the file that follows each file, and the one whose reading has begun before its turn.
_following: dict[Path, Path] = {}
_begun: dict[Path, "_Stream"] = {}
_turns = threading.RLock()


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


class _Stream:
    """Reads a file from `start` to `stop` in a thread, at most `MAX_CHUNKS` ahead of its reader."""

    def __init__(self, path: Path, start: int, stop: int) -> None:
        self.stamp = _stamp(path)
        self._filled: SimpleQueue[memoryview | Exception] = SimpleQueue()
        # Chunks are allocated on first use and the latest is used again, so a reader that keeps up needs few.
        self._spare: LifoQueue[bytearray] = LifoQueue()
        for _ in range(MAX_CHUNKS):
            self._spare.put(bytearray())
        self._chunk: bytearray | None = None
        self._unread, self._closed, self._ended = memoryview(b""), False, False
        self._thread = threading.Thread(target=self._read, args=(path, start, stop), daemon=True)
        self._thread.start()

    def _read(self, path: Path, start: int, stop: int) -> None:
        try:
            with FileIO(path) as handle:
                handle.seek(start)
                while start < stop:
                    chunk = self._spare.get() or bytearray(CHUNK_BYTES)
                    if self._closed or not (count := handle.readinto(memoryview(chunk)[: stop - start])):
                        break
                    self._filled.put(memoryview(chunk)[:count])
                    start += count
            # A file that was begun early leads on to no other until its own turn has come.
            if start >= stop and _begun.get(path) is not self:
                _begin_following(path)
        except Exception as error:
            self._filled.put(error)
        self._filled.put(memoryview(b""))

    def readinto(self, target: memoryview) -> int:
        """Fill `target` and return its length, or less at the end. A failure of the drive is raised here."""
        done = 0
        while done < len(target) and (self._unread or self._next_chunk()):
            part = self._unread[: len(target) - done]
            target[done : done + len(part)], self._unread = part, self._unread[len(part) :]
            done += len(part)
        return done

    def _next_chunk(self) -> bool:
        if self._ended:
            return False
        if self._chunk is not None:
            self._spare.put(self._chunk)
        if isinstance(filled := self._filled.get(), Exception):
            raise filled
        self._unread, self._ended = filled, not filled
        self._chunk = filled.obj if isinstance(filled.obj, bytearray) else None
        return not self._ended

    def close(self) -> None:
        """Stop reading, and wait until the file is closed."""
        self._closed = True
        self._spare.put(bytearray())
        # The garbage collector may close an abandoned reader from any thread.
        if threading.current_thread() is not self._thread:
            self._thread.join()


def _begin_following(path: Path) -> None:
    # If the next file cannot be read, that is reported in its own turn.
    with _turns, suppress(OSError):
        if not _begun and (following := _following.pop(path, None)) and following.is_file():
            _begun[following] = _Stream(following, 0, following.stat().st_size)


def _take_begun(path: Path | None) -> _Stream | None:
    """Return the stream begun for this file, if it has not changed since. One for a file passed over is closed."""
    with _turns:
        begun = _begun.popitem() if _begun and (path is None or path in _begun or path in _following) else None
    if begun is None:
        return None
    with suppress(OSError):
        if begun[0] == path and begun[1].stamp == _stamp(begun[0]):
            return begun[1]
    begun[1].close()
    return None


@contextmanager
def read_in_turn(paths: Iterable[Path]) -> Iterator[None]:
    """Declare the order in which this process will read files, so that a slow drive goes straight on to the next."""
    _following.update(pairwise(paths))
    try:
        yield
    finally:
        with _turns:
            _following.clear()
        _take_begun(None)


class FileReader:
    """Reads bytes `start` to `stop` of a file in order. Once the drive proves slow, a thread reads ahead."""

    def __init__(self, path: Path, start: int, stop: int) -> None:
        self._path, self._stop, self._late_s = path, stop, 0.0
        self._handle = FileIO(path)
        self._handle.seek(start)
        self._long = stop - start > 2 * CHUNK_BYTES
        self._stream = _take_begun(path) if self._long and start < CHUNK_BYTES else None
        if self._stream:
            self._stream.readinto(memoryview(bytearray(start)))

    def fill(self, targets: list[memoryview]) -> int:
        """Read the next bytes into each target in turn, and return how many there were."""
        if self._stream:
            return sum(map(self._stream.readinto, targets))
        started = time.perf_counter()
        count = sum(map(self._handle.readinto, targets))
        self._late_s = max(self._late_s + time.perf_counter() - started - count / _FAST_BYTES_PER_S, 0)
        if self._long and self._late_s > _GRACE_S:
            self._stream = _Stream(self._path, self._handle.tell(), self._stop)
        return count

    def close(self) -> None:
        """Close the file."""
        self._handle.close()
        if self._stream:
            self._stream.close()
