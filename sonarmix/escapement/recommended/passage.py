"""Draw daily passage: the fish that were counted, and those that passed while nobody counted."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from sonarmix.arrays import BoolArray, FloatArray
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.gaps import whole_days
from sonarmix.escapement.pairing import tower_clarity
from sonarmix.escapement.recommended.clarity import Detection
from sonarmix.escapement.recommended.counts import (
    DAY_PERIODS,
    Effort,
    Grid,
    Periods,
    clear_of,
    effort,
    on_grid,
    tower_periods,
    within_reach,
)
from sonarmix.escapement.recommended.history import PassageHistory
from sonarmix.escapement.recommended.species_draws import SonarFish, sonar_share
from sonarmix.inference.fit import Search
from sonarmix.inference.variational import PASSAGE, Counts

_MIN_PEAK_FISH = 20


@dataclass(frozen=True)
class Sources:
    """Says what serves a period that both counted, and whether the salmon below the sonar's cut-off are added.

    With a `detection`, so are the salmon that the tower missed.
    """

    order: Literal["tower only", "tower first", "sonar first"]
    with_short: bool = True
    detection: Detection | None = None


def reported_sources(river: RiverData) -> Sources:
    """Return the sources that the river's reported total uses."""
    return Sources("tower first" if river.sonar_in_totals else "tower only")


@dataclass(frozen=True, eq=False)
class Counted:
    """Holds one run's counted `fish`, shaped (draw, day), and by day the periods that each source served.

    `whole_day` is `weir` or `estimated` on a day that was given whole, and otherwise "".
    """

    fish: FloatArray
    effort: Effort
    tower_periods: FloatArray
    sonar_periods: FloatArray
    whole_day: np.ndarray


@dataclass(frozen=True, eq=False)
class Passage:
    """Holds one run's `fish` and the `rate` to be expected, both shaped (draw, day).

    Neither means anything on a day that is not `known`. `searches` are the gap model's.
    """

    counted: Counted
    fish: FloatArray
    rate: FloatArray
    known: BoolArray
    searches: tuple[Search, ...]


def _with_whole_days(counted: Counted, weir: dict[str, pd.DataFrame], grid: Grid, rng: np.random.Generator) -> Counted:
    """Put in a weir's days, and the agency's own estimates for days that nothing else counted."""
    fish, exposure, source = counted.fish.copy(), counted.effort.exposure.copy(), counted.whole_day.copy()
    for name, table in weir.items():
        rows = table[grid.holds(grid.days(table["date"]))]
        rows = rows[(name == "weir") | (exposure[grid.days(rows["date"])] == 0)]
        days, mean, variance = grid.days(rows["date"]), rows["estimate"].to_numpy(), rows["variance"].to_numpy()
        fish[:, days], exposure[days], source[days] = mean, 1, name
        unsure = (variance > 0) & (mean > 0)
        fish[:, days[unsure]] = draw_overdispersed(
            np.tile(mean[unsure], (len(fish), 1)), variance[unsure] / mean[unsure], rng
        )
    return replace(counted, fish=fish, effort=replace(counted.effort, exposure=exposure), whole_day=source)


def count(
    river: RiverData, species: str, sonar: SonarFish, sources: Sources, grid: Grid, rng: np.random.Generator
) -> Counted:
    """Add up one species' weir, tower and sonar counts by day.

    Each period is served by one source, so no fish is counted twice.
    """
    index, tower, covered = river.species.index(species), tower_periods(river, species, grid), sonar_share(river, grid)
    usable = sources.order == "sonar first" or (sources.order == "tower first" and clear_of(covered, tower.share))
    by_sonar = covered * usable
    by_tower = (tower.share > 0) & clear_of(tower.share, by_sonar)
    in_periods, by_day = tower.count * by_tower, (tower.count * by_tower).sum(axis=1)
    if sources.detection:
        clarity, ratings = tower_clarity(river, species), sources.detection.paired.index
        rating = on_grid(pd.Series(ratings.get_indexer(pd.Index(clarity)), clarity.index), grid).astype(int)
        by_rating = np.stack([(in_periods * (rating == one)).sum(axis=1) for one in range(len(ratings))])
        by_day = sources.detection.passed(by_rating, rng.spawn(1)[0])
        in_periods = in_periods / np.median(sources.detection.seen, axis=0)[rating]
    # The pattern within days is taken from one draw of the species; it hardly differs between draws.
    pattern = in_periods + sonar.in_periods(sonar.species[:, 0] == index) * by_sonar
    fish = by_day + sonar.daily(index, by_sonar, with_short=sources.with_short)
    watched = effort(Periods(pattern, tower.share * by_tower + by_sonar))
    counted = Counted(fish, watched, by_tower.sum(axis=1), (by_sonar > 0).sum(axis=1), np.full(len(grid), "", object))
    return _with_whole_days(counted, whole_days(river, species), grid, rng)


def _peak_fish(history: PassageHistory, fish: FloatArray, exposure: FloatArray) -> FloatArray:
    """Return the scale of passage for each river and day: the usual peak or, without history, this year's."""
    greatest = (fish / np.maximum(exposure, 12 / DAY_PERIODS)).reshape(len(history.rivers), -1).max(axis=1)
    peak_fish = np.where(np.isfinite(history.peak_fish), history.peak_fish, np.maximum(greatest, _MIN_PEAK_FISH))
    return np.repeat(peak_fish, len(fish) // len(peak_fish))


def draw_overdispersed(mean: FloatArray, dispersion: FloatArray | float, rng: np.random.Generator) -> FloatArray:
    """Draw fish that arrive at random in clumps: never negative, with variance `dispersion * mean`."""
    return rng.gamma(mean / dispersion, dispersion)


def fill(history: PassageHistory, counted: list[Counted], year: int, rng: np.random.Generator) -> list[Passage]:
    """Add the uncounted fish to one species' counts. `counted` and the result follow the order of `history.rivers`."""
    fish = np.concatenate([river.fish for river in counted], axis=1)
    exposure = np.concatenate([river.effort.exposure for river in counted])
    dispersion = np.concatenate([river.effort.dispersion for river in counted])
    peak_fish = _peak_fish(history, fish.mean(axis=0), exposure)
    # A day on which more fish went down than up keeps its count, but says no more of the run than a day of none.
    upstream = fish.clip(0)
    counts = Counts(upstream.mean(axis=0), exposure * peak_fish, dispersion)
    (posterior, searches), seen = history.seasons.posterior(year, counts), counts.seen

    # A draw that makes more of the sonar's fish this species raises its rate, on those days and on the ones nearby.
    at_counts = posterior.mean[seen], np.diag(posterior.covariance)[seen]
    usual, own = (of.sites(PASSAGE, *at_counts) for of in (counts, replace(counts, count=upstream)))
    shift = (own.value - usual.value) / usual.variance @ posterior.covariance[seen]
    relative, slope, _ = PASSAGE.moments(posterior.draws(len(fish), rng))
    rate = peak_fish * (relative + slope * shift).clip(0)

    passed = fish + draw_overdispersed(rate * (1 - exposure), dispersion, rng)
    was_counted = (exposure > 0).reshape(len(counted), -1)
    known = within_reach(was_counted) | (history.known & was_counted.any(axis=1, keepdims=True))
    by_river = (np.split(values, len(counted), axis=1) for values in (passed, rate))
    rivers = zip(counted, *by_river, known, strict=True)
    return [Passage(own, own_fish, own_rate, own_known, searches) for own, own_fish, own_rate, own_known in rivers]
