"""Writing results: whole files or none, text that stays text, and a record of how they were made."""

import contextlib
import hashlib
import json
import math
import os
import re
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sonarmix import __version__
from sonarmix.errors import InputError

RUN_FORMAT_VERSION = 1
_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
# On Windows a virus scanner, a search indexer or any reader holds a file for a moment, and it cannot be renamed then.
_RETRY_AFTER_S = (0.05, 0.1, 0.2, 0.4, 0.8) if os.name == "nt" else ()


def replace_file(source: Path, target: Path) -> None:
    """Rename a file over another, waiting a moment for any program that briefly holds either."""
    for pause_s in _RETRY_AFTER_S:
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause_s)
    source.replace(target)


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch name to write to; it replaces `path` only once it is whole and on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # The suffix is kept because some writers choose their format by it.
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield scratch
        with scratch.open("rb+") as handle:
            os.fsync(handle.fileno())
        replace_file(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(text: str, path: Path) -> None:
    """Write UTF-8 text with its line ends as given, replacing `path` only once it is whole."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def inert(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(cell, str) and _FORMULA_START.match(cell) and not _PLAIN_NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def _csv_column(column: pd.Series) -> pd.Series:
    """Return a column with its values as `write_csv` writes them."""
    if pd.api.types.is_bool_dtype(column):
        return column.map({True: "true", False: "false"})
    if pd.api.types.is_datetime64_any_dtype(column):
        if column.name == "date":
            return column.dt.strftime("%Y-%m-%d")
        if (column.dropna().dt.microsecond == 0).all():
            return column.dt.strftime("%Y-%m-%dT%H:%M:%S")
        return column.dt.strftime("%Y-%m-%dT%H:%M:%S.%f").str[:-3]
    return column if pd.api.types.is_numeric_dtype(column) else column.map(inert)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table as UTF-8, without its index, replacing `path` only once it is whole.

    Times are ISO (a column named `date` has plain dates), booleans are `true` and `false`, and missing values are
    blank. Text that a spreadsheet would run as a formula is made `inert`.
    """
    cells = pd.DataFrame({inert(name): _csv_column(column) for name, column in table.items()})
    write_text(cells.to_csv(index=False, lineterminator="\n"), path)


def _plain(value: Any) -> Any:
    """Return a value with its arrays, times and non-finite numbers turned into what JSON can hold."""
    if isinstance(value, np.ndarray | np.number | np.bool_):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if hasattr(value, "isoformat") else value


def to_json(value: object) -> str:
    """Return strict JSON: NaN becomes null, and times and paths become text."""
    return json.dumps(_plain(value), indent=2, default=str) + "\n"


def checksums(paths: Iterable[Path]) -> dict[str, str]:
    """Return the SHA-256 of each file, by its path."""
    digests = {}
    for path in paths:
        with path.open("rb") as handle:
            digests[str(path)] = hashlib.file_digest(handle, "sha256").hexdigest()
    return digests


def write_run(
    out_dir: Path,
    command: str,
    *,
    settings: Mapping[str, object],
    inputs: Mapping[str, str],
    seed: int | None = None,
    diagnostics: object = None,
) -> None:
    """Write run.json, the record of how a command's results were made.

    Args:
        out_dir: The folder of results.
        command: The command's name, such as `postseason`.
        settings: The choices that bear on the results.
        inputs: Each input file's checksum, as `checksums` gives them.
        seed: The seed of any random numbers.
        diagnostics: Anything that `to_json` can write, such as how well each fit converged.
    """
    record = {
        "format_version": RUN_FORMAT_VERSION,
        "version": __version__,
        "command": command,
        "settings": settings,
        "seed": seed,
        "inputs": inputs,
        "diagnostics": diagnostics,
    }
    write_text(to_json(record), out_dir / "run.json")


class OwnedFiles:
    """The outputs of one run. What an earlier run wrote and this one did not is removed, lest it pass for current."""

    def __init__(self, out_dir: Path, inputs: list[Path]) -> None:
        self._out_dir, self._inputs = out_dir, {path.resolve() for path in inputs}
        self.claimed: list[str] = []
        self._earlier: list[str] = []
        command = "postseason"
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads((out_dir / "run.json").read_text(encoding="utf-8"))
            command = record["command"]
            self._earlier = [str(name) for name in record["settings"]["outputs"]]
        if command == "track":
            raise InputError(
                "The fish.csv of `sonarmix track` is here, and would be lost. Give --out another.", out_dir
            )

    def claim(self, folder: str, stem: str, suffix: str) -> Path:
        """Return a path that no other output of this run has. One that is among its inputs is refused."""
        name, copy = Path(folder, stem + suffix).as_posix(), 1
        while name.casefold() in map(str.casefold, self.claimed):
            copy += 1
            name = Path(folder, f"{stem}-{copy}{suffix}").as_posix()
        path = self._out_dir / name
        if path.resolve() in self._inputs:
            raise InputError("This input would be overwritten by a result. Give --out another folder.", path)
        self.claimed.append(name)
        return path

    def remove_stale(self) -> None:
        """Delete the outputs that the earlier run.json lists and that this run has not claimed."""
        current = {(self._out_dir / name).resolve() for name in self.claimed}
        for path in {(self._out_dir / name).resolve() for name in self._earlier} - current - self._inputs:
            if path.is_relative_to(self._out_dir.resolve()) and path.is_file():
                path.unlink()
