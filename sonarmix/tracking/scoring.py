"""How well counted fish agree with the truth, or with people's marks.

Tables of fish have `source`, `time`, `direction` (`up` or `down`) and `range_m`, and a unique index.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, stats

from sonarmix.arrays import FloatArray
from sonarmix.tracking.settings import Side

_IMPOSSIBLE = 1e9
CFC_MIN_DISTANCE = 0.05


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else float("nan")


@dataclass(frozen=True)
class CountScore:
    """Holds the numbers of true, counted and matched fish.

    `count_error` sums the absolute error of each recording's count in each direction.
    """

    true: int
    counted: int
    matched: int
    count_error: int

    @property
    def missed(self) -> int:
        return self.true - self.matched

    @property
    def false(self) -> int:
        return self.counted - self.matched

    @property
    def nmae(self) -> float:
        """Return the normalised mean absolute error of Kay et al. (2022); a miss and a false fish can cancel."""
        return _ratio(self.count_error, self.true)

    @property
    def f1(self) -> float:
        """Return the F1 score, in which a miss and a false fish never cancel."""
        return _ratio(2 * self.matched, self.true + self.counted)


@dataclass(frozen=True)
class LengthScore:
    """Holds the mean and SD of measured less true length, and its least-squares trend with range."""

    fish: int
    bias_mm: float
    sd_mm: float
    trend_mm_per_m: float
    trend_se_mm_per_m: float


def _apart(found: np.ndarray, truth: pd.DataFrame, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each found value is from each true one, and from the span that `truth` may give around it."""
    value, least, most = (truth.get(name + end, truth[name]).to_numpy()[:, None] for end in ("", "_from", "_to"))
    return np.abs(found - value), np.maximum(least - found, found - most)


def _costs(truth: pd.DataFrame, found: pd.DataFrame, within_s: float, within_m: float) -> FloatArray:
    """Return the (true, found) costs of pairing fish, which are _IMPOSSIBLE beyond the limits."""
    late, very_late = (
        gap / np.timedelta64(1, "s") / within_s for gap in _apart(found["time"].to_numpy(), truth, "time")
    )
    # A mark with no range can still be matched by its time.
    off, far_off = (np.nan_to_num(gap) / within_m for gap in _apart(found["range_m"].to_numpy(float), truth, "range_m"))
    return np.where((very_late <= 1) & (far_off <= 1), np.minimum(late**2 + off**2, 2.0), _IMPOSSIBLE)


def match_fish(truth: pd.DataFrame, found: pd.DataFrame, *, within_s: float, within_m: float) -> pd.Series:
    """Pair as many fish as can be, one to one, nearest first.

    Returns the label in `found` for each matched label in `truth`. A pair is within `within_s` seconds and `within_m`
    metres of range.

    A pair shares its recording and direction. Lengths play no part, so that pairs are a fair test of them. For a fish
    that lingers, `truth` may give `time_from`, `time_to`, `range_m_from` and `range_m_to`: anywhere between is right.
    """
    candidates = dict(list(found.groupby(["source", "direction"])))
    pairs: dict[object, object] = {}
    for key, true_fish in truth.groupby(["source", "direction"]):
        if key in candidates:
            costs = _costs(true_fish, candidates[key], within_s, within_m)
            rows, columns = optimize.linear_sum_assignment(costs)
            near = costs[rows, columns] < _IMPOSSIBLE
            pairs.update(zip(true_fish.index[rows[near]], candidates[key].index[columns[near]], strict=True))
    return pd.Series(list(pairs.values()), pd.Index(list(pairs), dtype=truth.index.dtype), found.index.dtype)


def match_tracks(truth: pd.DataFrame, tracks: pd.DataFrame, *, within_s: float, within_m: float) -> pd.Series:
    """Pair fish as `match_fish` does with the `counted` tracks, then those left over with rejected tracks.

    A rejected track says why its fish was missed, and has a length that it would flatter the tracker to ignore.
    """
    pairs = match_fish(truth, tracks[tracks["counted"]], within_s=within_s, within_m=within_m)
    # Rejected tracks are many, so only one very near is taken to be the same fish.
    near = {"within_s": min(within_s, 3.0), "within_m": min(within_m, 0.5)}
    rejected = match_fish(truth.drop(pairs.index), tracks[~tracks["counted"]], **near)
    return pd.concat([pairs, rejected])


def cfc_direction(path: FloatArray) -> Side | None:
    """Return the side towards which a track counts in the Caltech Fish Counting benchmark, or None if it does not.

    `path` has rows of column and row, as shares of the picture's width and height. By the rule of Kay et al. (2022) its
    ends must lie on opposite sides of the picture's middle, and at least `CFC_MIN_DISTANCE` apart.
    """
    first, last = path[0], path[-1]
    if (first[0] < 0.5) == (last[0] < 0.5) or np.hypot(*last - first) < CFC_MIN_DISTANCE:
        return None
    return "right" if first[0] < 0.5 else "left"


def score_counts(truth: pd.DataFrame, counted: pd.DataFrame, matched: int) -> CountScore:
    """Score a table of counted fish against the true ones, given how many `match_fish` paired."""
    true_counts, counts = (fish.groupby(["source", "direction"]).size() for fish in (truth, counted))
    return CountScore(
        true=len(truth),
        counted=len(counted),
        matched=matched,
        count_error=int(counts.sub(true_counts, fill_value=0).abs().sum()),
    )


def score_lengths(true_mm: FloatArray, sonar_mm: FloatArray, range_m: FloatArray) -> LengthScore:
    """Score sonar lengths against true ones, given as arrays with an entry for each fish.

    Fish that lack either length are left out. What too few fish cannot show is NaN.
    """
    error_mm, range_m = np.asarray(sonar_mm, float) - np.asarray(true_mm, float), np.asarray(range_m, float)
    error_mm, range_m = error_mm[np.isfinite(error_mm)], range_m[np.isfinite(error_mm)]
    ranged = np.isfinite(range_m)
    trend = trend_se = float("nan")
    if len(np.unique(range_m[ranged])) > 2:
        line = stats.linregress(range_m[ranged], error_mm[ranged])
        trend, trend_se = float(line.slope), float(line.stderr)
    sd_mm = float(error_mm.std(ddof=1)) if len(error_mm) > 1 else float("nan")
    return LengthScore(len(error_mm), _ratio(float(error_mm.sum()), len(error_mm)), sd_mm, trend, trend_se)
