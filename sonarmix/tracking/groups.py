"""Statistics of many tracks at once. A flood leaves thousands of tracks, too many to visit one by one."""

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray, IntArray


class Groups:
    """Splits rows into runs of equal labels, usually tracks, and computes a statistic of every run at once.

    Attributes:
        first, last, sizes: For each group, its first and last row and its number of rows.
        of, rank, starts: For each row, its group, its place in that group, and whether it is the first.
    """

    def __init__(self, labels: IntArray) -> None:
        self.starts = np.diff(labels, prepend=-1) != 0
        self.first = np.flatnonzero(self.starts)
        self.sizes = np.diff(self.first, append=len(labels))
        self.last = self.first + self.sizes - 1
        self.of = np.cumsum(self.starts) - 1
        self.rank = np.arange(len(labels)) - self.first[self.of]

    def __len__(self) -> int:
        return len(self.first)

    def rows(self, group: int) -> slice:
        return slice(self.first[group], self.last[group] + 1)

    def sum(self, values: FloatArray | BoolArray) -> FloatArray:
        return np.bincount(self.of, values, len(self)).astype(np.float64)

    def max(self, values: FloatArray) -> FloatArray:
        return np.maximum.reduceat(values, self.first)

    def mean(self, values: FloatArray | BoolArray, weights: FloatArray | BoolArray | None = None) -> FloatArray:
        if weights is None:
            return self.sum(values) / self.sizes
        return self.sum(values * weights) / np.maximum(self.sum(weights), 1e-12)

    def argmin(self, values: FloatArray) -> IntArray:
        """Return the first row at which each group is least."""
        least = np.flatnonzero(values == -self.max(-values)[self.of])
        return least[np.diff(self.of[least], prepend=-1) != 0]

    def quantiles(self, values: FloatArray, where: BoolArray, *shares: float) -> list[FloatArray]:
        """Return each group's quantiles of the rows picked by `where`; NaN for a group with none."""
        groups, picked = self.of[where], values[where].astype(np.float64)
        counts = np.bincount(groups, minlength=len(self))
        if not len(picked):
            return [np.full(len(self), np.nan) for _ in shares]
        ranked = picked[np.argsort(groups * (np.ptp(picked) + 1) + picked)]
        places = [np.cumsum(counts) - counts + share * (counts - 1) for share in shares]
        return [np.where(counts > 0, np.interp(place, np.arange(len(ranked)), ranked), np.nan) for place in places]

    def median(self, values: FloatArray, where: BoolArray) -> FloatArray:
        return self.quantiles(values, where, 0.5)[0]

    def line(self, times: FloatArray, values: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the slope of each group's weighted least-squares line, and each row's residual."""
        times, values = times - self.mean(times, weights)[self.of], values - self.mean(values, weights)[self.of]
        slope = self.mean(times * values, weights) / np.maximum(self.mean(times**2, weights), 1e-9)
        return slope, values - slope[self.of] * times

    def flanks(self, rows: IntArray, reach: IntArray | int) -> tuple[IntArray, IntArray]:
        """Return the rows `reach` before and after each of these, or as far as its group goes."""
        own = self.of[rows]
        return np.maximum(rows - reach, self.first[own]), np.minimum(rows + reach, self.last[own])

    def advance(self, values: FloatArray, reach: int) -> FloatArray:
        """Return the change from `reach` rows before each row to as many after it, within its group."""
        before, after = self.flanks(np.arange(len(values)), reach)
        return values[after] - values[before]

    def evenly_spaced(self, limit: int) -> tuple["Groups", IntArray]:
        """Return up to `limit` evenly spaced rows of each group, as their own groups and the rows themselves."""
        kept = np.minimum(self.sizes, limit)
        which, rank = pairs_in_spans(np.zeros_like(kept), kept)
        return Groups(which), self.first[which] + (2 * rank + 1) * self.sizes[which] // (2 * kept[which])

    def steps(self, values: FloatArray) -> FloatArray:
        """Return each row less the one before it; zero at the start of a group."""
        return np.where(self.starts, 0, np.diff(values, prepend=values[:1]))


def pairs_in_spans(starts: IntArray, stops: IntArray) -> tuple[IntArray, IntArray]:
    """Return two arrays that list every index within each span: the span's number, and the index."""
    counts = stops - starts
    spans = np.repeat(np.arange(len(counts)), counts)
    return spans, np.arange(len(spans)) + (stops - np.cumsum(counts))[spans]
