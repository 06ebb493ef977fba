"""Running a job for each file, in worker processes or on a Dask cluster. No bad file or dead worker stops a batch."""

import atexit
import gc
import hashlib
import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import sonarmix
from sonarmix.errors import InputError, long_path_cure

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Result = TypeVar("Result")

WORKER_LOST = (
    "The worker process died each time it was given this file, perhaps for want of memory. Try the file on its own. "
    'A script that asks for several jobs must do so under `if __name__ == "__main__":`.'
)

_INSTALL_THE_SAME = "Install the same on every worker, restart them, and run the command again."
_CONNECT_S = 15


def default_jobs() -> int:
    """Return how many files to track at once: one a core, up to the four that outrun any one drive."""
    return min(os.cpu_count() or 1, 4)


def guarded(job: Callable[[Item], Result], item: Item) -> Result | InputError:
    """Return the job's result for `item`, or an `InputError` that says why it has none."""
    try:
        return job(item)
    except InputError as error:
        return error
    except OSError as error:
        cure = long_path_cure(error.filename) or "Check the drive, and try again."
        return InputError(f"{error.strerror or error}. {cure}", error.filename or "")
    except Exception as error:
        return InputError(f"sonarmix failed on this file ({type(error).__name__}: {error}). Please report it.")


def start_worker() -> None:
    """Make this process a worker: deaf to Ctrl-C, and ending when its parent does."""
    # Otherwise the collector spends a third of a worker's start and end rescanning what the imports made.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # Ctrl-C is the parent's to handle; and a parent that is killed must leave no workers behind.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _new_worker() -> ProcessPoolExecutor:
    # A pool of one for each worker: a death then breaks only that pool, and points to the file that caused it.
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), start_worker)


def run_each(
    job: Callable[[Item], Result], items: Iterable[Item], jobs: int
) -> Iterator[tuple[Item, Result | InputError]]:
    """Yield each item with its result or its error, as it finishes, running up to `jobs` at once.

    `job` must be picklable. One job, or one item, runs in this process. An item whose worker dies gets one more try. An
    error may lack the file's name.
    """
    waiting = deque((item, False) for item in items)
    if min(jobs, len(waiting)) <= 1:
        yield from ((item, guarded(job, item)) for item, _ in waiting)
        return
    running: dict[Future[Result | InputError], tuple[ProcessPoolExecutor, Item, bool]] = {}

    def feed(worker: ProcessPoolExecutor) -> None:
        if not waiting:
            worker.shutdown(wait=False)
            return
        item, retried = waiting.popleft()
        try:
            future = worker.submit(guarded, job, item)
        except BrokenProcessPool:
            worker = _new_worker()
            future = worker.submit(guarded, job, item)
        running[future] = worker, item, retried

    try:
        for _ in range(min(jobs, len(waiting))):
            feed(_new_worker())
        while running:
            future = wait(running, return_when=FIRST_COMPLETED).done.pop()
            worker, item, retried = running.pop(future)
            died = isinstance(future.exception(), BrokenProcessPool)
            if died and not retried:
                waiting.appendleft((item, True))
            feed(worker)
            if not died or retried:
                yield item, InputError(WORKER_LOST) if died else future.result()
    finally:
        for worker, _, _ in running.values():
            worker.shutdown(wait=False, cancel_futures=True)


@cache
def installation() -> str:
    """Return this sonarmix's release, with a digest of its source and weights that is the same on every system."""
    package, digest = Path(sonarmix.__file__).parent, hashlib.sha256()
    for name in sorted(
        file.relative_to(package).as_posix() for end in ("py", "npz") for file in package.rglob(f"*.{end}")
    ):
        # A checkout on Windows may have other line endings.
        digest.update(name.encode() + hashlib.sha256((package / name).read_bytes().replace(b"\r\n", b"\n")).digest())
    return f"sonarmix {sonarmix.__version__} ({digest.hexdigest()[:12]})"


def _run_if_same(expected: str, job: bytes, item: Item) -> object:
    """Run a pickled job on a cluster's worker, unless its sonarmix differs from the one that will store the result."""
    if installation() != expected:
        return InputError(f"A worker has {installation()}, but this computer has {expected}. {_INSTALL_THE_SAME}")
    return guarded(pickle.loads(job), item)


def _check_workers(client: "Client", address: str) -> None:
    """Refuse a cluster that has a worker with another sonarmix."""

    # Dask sends a nested function whole, so that it also runs where sonarmix is older or absent.
    def ask() -> str:
        try:
            import sonarmix.workers as theirs
        except ImportError:
            return "no sonarmix"
        return theirs.installation() if hasattr(theirs, "installation") else "an older sonarmix"

    for worker, theirs in client.run(ask, on_error="return").items():
        if theirs != installation():
            cause = f"The worker {worker} has {theirs}, but this computer has {installation()}."
            raise InputError(f"{cause} {_INSTALL_THE_SAME}", address)


def run_on_cluster(
    job: Callable[[Item], Result], items: Sequence[Item], address: str
) -> Iterator[tuple[Item, Result | InputError]]:
    """Yield as `run_each` does, from the Dask scheduler at `address`. A lost worker's items go to others.

    A worker with another release, source or weights is refused. One that joins later fails the items that it is given.
    """
    try:
        from distributed import Client, as_completed
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError('--scheduler needs Dask. Install sonarmix with its "cluster" extra.') from None
    try:
        get_address_host_port(address)
    except (ValueError, KeyError, NotImplementedError):
        raise InputError("This is not a scheduler's address. Give one such as tcp://127.0.0.1:8786.", address) from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError):
        raise InputError("No Dask scheduler answers at this address. Check that it is running.", address) from None
    with client:
        _check_workers(client, address)
        futures = client.map(partial(_run_if_same, installation(), pickle.dumps(job)), items, pure=False)
        places = {future.key: place for place, future in enumerate(futures)}
        for future in as_completed(futures, loop=client.loop):
            if future.cancelled():
                cure = "Run the same command again: finished files are skipped."
                raise InputError(f"The scheduler was lost. {cure}", address)
            try:
                outcome = future.result()
            except Exception as error:
                cure = "Check that every worker has this sonarmix, or try the file on its own."
                outcome = InputError(f"The cluster could not run this file ({error}). {cure}")
            yield items[places[future.key]], outcome
            future.release()
