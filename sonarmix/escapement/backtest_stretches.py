"""Which counted days of a past year a backtest hides."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray

GAP, PROJECTION = "gap", "projection"
MIN_COUNTED_DAYS = 20
_GAP_DAYS = (7, 14)
# Each is the share of the year's count that has passed.
_GAP_MIDDLES = {"early": 0.15, "peak": 0.5, "late": 0.85}
_TAIL_FROM = 0.75
_PROJECT_FROM = {"a quarter": 0.25, "half": 0.5, "three quarters": 0.75}
_LEAST_COUNTED = 0.7
_LEAST_IN_VIEW = 0.5


@dataclass(frozen=True, eq=False)
class Stretch:
    """`hidden` is by river and day. Methods are scored on the days `scored` of the river with index `river`."""

    test: str
    name: str
    sister: str
    river: int
    hidden: BoolArray
    scored: BoolArray


def _testable(fish: FloatArray) -> bool:
    return bool(np.isfinite(fish).sum() >= MIN_COUNTED_DAYS and np.nansum(fish))


def _day_by_which(fish: FloatArray, share: float) -> int:
    return int(np.searchsorted(np.nancumsum(fish) / np.nansum(fish), share))


def _spans(fish: FloatArray, other_years: list[FloatArray]) -> Iterator[tuple[str, str, int, int]]:
    """Test, name, first day and the day after the last."""
    for name, share in _GAP_MIDDLES.items():
        for days in _GAP_DAYS:
            first = _day_by_which(fish, share) - days // 2
            yield GAP, f"{name}, {days} days", max(first, 0), first + days
    yield GAP, "tail", _day_by_which(fish, _TAIL_FROM) + 1, len(fish)
    for name, share in _PROJECT_FROM.items():
        yield PROJECTION, f"{name}, that year", _day_by_which(fish, share) + 1, len(fish)
    # A year's own quarter is known only with hindsight, and tends to fall on a big day. A manager goes by the calendar.
    for name, share in _PROJECT_FROM.items() if other_years else ():
        usual_day = int(np.median([_day_by_which(other, share) for other in other_years]))
        yield PROJECTION, f"{name}, usual date", usual_day + 1, len(fish)


def stretches(
    estimates: FloatArray, river: int, in_season: BoolArray, other_years: Iterable[FloatArray]
) -> Iterator[Stretch]:
    """For one river in a year of daily `estimates` (river, day), which are NaN where nobody counted."""
    fish, *others = (np.where(in_season, year[river], np.nan) for year in (estimates, *other_years))
    if not _testable(fish):
        return
    counted, day = np.isfinite(fish), np.arange(len(fish))
    own = (np.arange(len(estimates)) == river)[:, None]
    for test, name, first, stop in _spans(fish, list(filter(_testable, others))):
        span = (day >= first) & (day < stop)
        scored = span & counted
        wanted = min(_GAP_DAYS) if stop == len(fish) else stop - first
        if scored.sum() < (_LEAST_COUNTED * wanted if test == GAP else 1) or not (counted & ~span).any():
            continue
        yield Stretch(test, name, "hidden", river, np.broadcast_to(span, estimates.shape), scored)
        in_view = (np.isfinite(estimates) & ~own).any(axis=0)[scored].mean()
        if test == GAP and in_view >= _LEAST_IN_VIEW:
            yield Stretch(test, name, "in view", river, span & own, scored)
