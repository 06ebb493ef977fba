"""Fits kept on disk under a digest of all that they depend on, so that a rerun refits only what changed."""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
from collections.abc import Callable, Iterator, Mapping
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

import sonarmix
from sonarmix.errors import InputError
from sonarmix.inference.fit import Fit
from sonarmix.progress import Progress
from sonarmix.report.draws import read_draws, write_draws
from sonarmix.source_digest import source_digest

_KEPT_FITS = 60


@functools.cache
def _code_digest() -> str:
    """Return a digest of all of sonarmix's source, and the versions of the libraries that fit.

    A version number alone would outlive a correction to a model, and a list of packages would outlive a move.
    """
    libraries = [importlib.metadata.version(name) for name in ("jax", "numpyro", "numpy", "scipy")]
    return f"{source_digest(Path(sonarmix.__file__).parent)} {libraries}"


def _parts(value: Any) -> Iterator[bytes]:
    """Yield bytes that differ whenever the values do."""
    yield f"<{type(value).__name__}".encode()
    if isinstance(value, pd.Series | pd.DataFrame) and not pd.api.types.is_integer_dtype(value.index):
        # Row numbers mean nothing to a fit, but dates and names do.
        yield from _parts(value.index)
    if isinstance(value, pd.Series | pd.Index):
        yield f"{value.dtype} {len(value)}".encode()
        yield pd.util.hash_pandas_object(value, index=False).to_numpy().tobytes()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype} {value.shape}".encode() + value.tobytes()
    elif isinstance(value, pd.DataFrame | Mapping):
        yield from _parts(list(value.items()))
    elif isinstance(value, BaseModel) or dataclasses.is_dataclass(value):
        yield from _parts(vars(value))
    elif isinstance(value, list | tuple | np.ndarray):
        for item in value:
            yield from _parts(item)
    elif value is None or isinstance(value, str | int | float | date | timedelta | range | np.generic):
        yield repr(value).encode()
    else:
        raise TypeError(f"a fit's input of type {type(value).__name__} has no digest")
    yield b">"


def fit_digest(fit: Callable[..., Fit], inputs: Mapping[str, object]) -> str:
    """Return the cache key of `fit(**inputs)`, which changes with the inputs, the source code and the libraries."""
    key = (_code_digest(), fit.__module__, fit.__qualname__, dict(sorted(inputs.items())))
    return hashlib.sha256(b"".join(_parts(key))).hexdigest()[:32]


class CachedRunner:
    """Runs fits as a `Runner`, and keeps them in `folder`. `reused` and `fitted` list the labels of what it served."""

    def __init__(self, folder: Path, progress: Progress) -> None:
        self._folder, self._progress = folder, progress
        self.reused: list[str] = []
        self.fitted: list[str] = []

    def __call__(self, label: str, fit: Callable[..., Fit], /, **inputs: Any) -> Fit:
        path = self._folder / f"{fit_digest(fit, inputs)}.fit"
        # An entry that is absent, damaged or too new is simply fitted again.
        with contextlib.suppress(OSError, KeyError, InputError):
            kept = read_draws(path)
            path.touch()
            if label not in self.fitted + self.reused:
                self.reused.append(label)
            return kept
        self._progress(f"Fitting {label}", 0, 1)
        write_draws(fit(**inputs), path)
        self.fitted.append(label)
        for stale in sorted(self._folder.glob("*.fit"), key=lambda entry: entry.stat().st_mtime)[:-_KEPT_FITS]:
            stale.unlink(missing_ok=True)
        # Reading it back makes the first run see exactly what a rerun will.
        return read_draws(path)
