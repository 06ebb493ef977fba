"""Giving each moment to one recording, so that overlapping files never count twice."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from sonarmix.tracking.recording import Span

# A fish that crosses this near a recording's end may be cut off in it, and whole in an overlapping one.
_EDGE = timedelta(seconds=10)


def seconds(spans: Iterable[Span]) -> float:
    """Return the total length of spans that do not overlap."""
    return sum((end - start).total_seconds() for start, end in spans)


def covers(spans: Iterable[Span], time: datetime) -> bool:
    """Return whether `time` lies in any span. A span holds its start but not its end."""
    return any(start <= time < end for start, end in spans)


def joined(spans: Iterable[Span]) -> list[Span]:
    """Return the spans in order, with those that touch or overlap made one."""
    result: list[Span] = []
    for start, end in sorted(spans):
        if result and start <= result[-1][1]:
            result[-1] = (result[-1][0], max(end, result[-1][1]))
        else:
            result.append((start, end))
    return result


def _claim(taken: list[Span], start: datetime, end: datetime) -> list[Span]:
    """Return the parts of a span that are still free, and add them to `taken`, which stays in order."""
    first = bisect_right(taken, start, key=lambda span: span[1])
    last = bisect_left(taken, end, key=lambda span: span[0])
    rivals = taken[first:last]
    edges = [start, *(edge for rival in rivals for edge in rival), end]
    free = [(low, high) for low, high in zip(edges[::2], edges[1::2], strict=True) if low < high]
    taken[first:last] = sorted(rivals + free)
    return free


def share_out(recordings: Sequence[Sequence[Span]]) -> list[list[Span]]:
    """Return the spans that each recording keeps, those earlier in the list having first choice.

    Each first claims all but its ends, so that a seam falls where both recordings saw the whole of a passing fish.
    """
    taken: list[Span] = []
    kept: list[list[Span]] = [[] for _ in recordings]
    for margin in (_EDGE, timedelta(0)):
        for own, spans in zip(kept, recordings, strict=True):
            for start, end in spans:
                if end - start > 2 * margin:
                    own += _claim(taken, start + margin, end - margin)
    return [joined(own) for own in kept]
