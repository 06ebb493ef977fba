"""Running one job a file on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from sonarmix.errors import InputError
from sonarmix.workflows.workers import Item, Result, guarded

_CONNECT_S = 15


def run_on_cluster(
    job: Callable[[Item], Result], items: Sequence[Item], address: str
) -> Iterator[tuple[Item, Result | InputError]]:
    """Each item with its result or its error, as it finishes. Dask gives a lost worker's items to the others."""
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
        futures = client.map(partial(guarded, job), items, pure=False)
        places = {future.key: place for place, future in enumerate(futures)}
        for future in as_completed(futures, loop=client.loop):
            if future.cancelled():
                cure = "Run the same command again: finished files are skipped."
                raise InputError(f"The scheduler was lost. {cure}", address)
            try:
                outcome = future.result()
            except Exception as error:
                outcome = InputError(f"The cluster could not run this file ({error}). Try it on its own.")
            yield items[places[future.key]], outcome
            future.release()
