"""Finding the rows of a sample of fish that were pasted twice.

Equal rows prove nothing: lengths are rounded, and two thirds of the Chena's and Salcha's carcasses equal an earlier
one. A paste shows in how they repeat: every row as often as the others, or a run of rows in the same order.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from sonarmix.tables.reading.table import Table

# A run is a copy if chance would give it in fewer samples than this.
_MAX_CHANCE = 1e-4
_MIN_DISTINCT_IN_ORDER, _MIN_DISTINCT_IN_ANY_ORDER = 5, 12
_MIN_DISTINCT_SORTED, _MIN_REPEATS_SORTED = 16, 4
_MAX_PASTES = 3
# A run is looked for from its first rows, at their few earliest places, so that equal rows cost no quadratic time.
_SEED_ROWS, _MAX_PLACES = 3, 4


class Fish(NamedTuple):
    """One row: the `sample` that it belongs to, its length, and whatever else tells it from other rows.

    `length_mm` shows whether a list was sorted.
    """

    sample: Hashable
    length_mm: float
    rest: Hashable


def pasted_rows(index: Sequence[int], fish: Sequence[Fish], min_chance_alike: float) -> dict[int, int]:
    """Return the index of each row that is a copy, with that of the row it copies.

    Args:
        index: A number for each row.
        fish: The rows in the file's order, with no NaN in them.
        min_chance_alike: The least chance to allow that two honest fish of a sample are alike.
    """
    samples: dict[Hashable, list[int]] = {}
    for at, one in enumerate(fish):
        samples.setdefault(one.sample, []).append(at)
    copies = _repeated_whole(fish, list(range(len(fish))))
    if not copies:
        for positions in samples.values():
            copies |= _repeated_whole(fish, positions)
        settled = {fish[at].sample for at in copies}
        runs = _repeated_runs(list(fish), min_chance_alike)
        copies |= {copy: original for copy, original in runs if fish[copy].sample not in settled}
    return {index[copy]: index[original] for copy, original in copies.items()}


def note_pasted(table: Table, copies: dict[int, int], what: str, code: str) -> None:
    """Warn once of the `copies`, which map rows of `table` to their originals, and list each. `what` is a plural."""
    first = min(copies)
    message = (
        f"{len(copies):,} {what}, the first of them here, repeat others (from {table.place(copies[first])}) too "
        "closely for chance, as if pasted twice. They are used once. Remove the copies."
    )
    table.note("warning", message, first, code=code)
    for copy, original in sorted(copies.items()):
        table.note("left out", f"a copy of {table.place(original)}.", copy, code="pasted-row")


def _repeated_whole(fish: Sequence[Fish], positions: list[int]) -> dict[int, int]:
    """Return the copies if these rows are one list given two or three times, even if it was sorted afterwards."""
    rows = [fish[at] for at in positions]
    counts = Counter(rows)
    times = math.gcd(*counts.values())
    if not 2 <= times <= _MAX_PASTES:
        return {}
    in_order = rows == rows[: len(rows) // times] * times
    if len(counts) < (_MIN_DISTINCT_IN_ORDER if in_order else _MIN_DISTINCT_IN_ANY_ORDER):
        return {}
    places: dict[Fish, list[int]] = {}
    for at in positions:
        places.setdefault(fish[at], []).append(at)
    return {
        copy: own[nth % (len(own) // times)]
        for own in places.values()
        for nth, copy in enumerate(own[len(own) // times :])
    }


def _repeated_runs(fish: list[Fish], min_chance_alike: float) -> Iterator[tuple[int, int]]:
    """Yield each row, with its original, of the runs that repeat an earlier run too closely for chance."""
    counts, sizes = Counter(fish), Counter(one.sample for one in fish)

    def is_copy(run: list[Fish]) -> bool:
        # The two rows that are being compared are no evidence that such fish are common.
        chances = (max((counts[one] - 2) / sizes[one.sample], min_chance_alike) for one in set(run))
        places = max(sizes[one.sample] for one in run) ** 2
        return sum(map(math.log, chances)) < math.log(_MAX_CHANCE / places) and not _may_be_tabulated(run)

    seen: dict[tuple[Fish, ...], list[int]] = {}
    at = judged = 0
    while at < len(fish):
        earlier = seen.setdefault(tuple(fish[at : at + _SEED_ROWS]), [])
        size, first = max(((_run_length(fish, one, at), one) for one in earlier if at >= judged), default=(0, 0))
        if size >= _SEED_ROWS and is_copy(fish[at : at + size]):
            yield from zip(range(at, at + size), range(first, first + size), strict=True)
            at += size
            continue
        judged = max(judged, at + size // 2)
        if len(earlier) < _MAX_PLACES:
            earlier.append(at)
        at += 1


def _run_length(fish: list[Fish], first: int, second: int) -> int:
    size = 0
    while second + size < len(fish) and first + size < second and fish[first + size] == fish[second + size]:
        size += 1
    return size


def _may_be_tabulated(run: list[Fish]) -> bool:
    """Return whether a run is sorted by length: lists made from length-frequency tables repeat honestly.

    Only a long one that also has the same lengths twice over is beyond doubt.
    """
    distinct = len(set(run))
    if distinct >= _MIN_DISTINCT_SORTED and len(run) - distinct >= _MIN_REPEATS_SORTED:
        return False
    steps = [b.length_mm > a.length_mm for a, b in pairwise(dict.fromkeys(run)) if a.length_mm != b.length_mm]
    return min(steps.count(True), steps.count(False)) < max(len(steps) / 5, 1)
