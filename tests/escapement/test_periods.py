from datetime import date

import pandas as pd
import pytest

from sonarmix import schemas
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.periods import mark_coverage, sonar_counts, span_coverage
from sonarmix.escapement.rules import Rules, preset


def at(clock):
    return pd.Timestamp(f"2024-07-10 {clock}").as_unit("us") if clock else pd.NaT


def files(*rows):
    table = pd.DataFrame([(name, at(start), at(end)) for name, start, end in rows], columns=["source", "start", "end"])
    return table.astype({"start": "datetime64[us]", "end": "datetime64[us]"})


def shares(coverage):
    return {f"{time:%H:%M}": round(share, 3) for time, share in coverage.items()}


@pytest.mark.parametrize(
    ("spans", "expected"),
    [
        ([("a", "19:00:00", "19:19:59")], {"19:00": 1}),
        ([("a", "19:02", "19:22")], {"19:00": 0.9}),
        ([("a", "18:58", "19:18")], {"19:00": 0.9}),
        ([("a", "19:00", "19:05"), ("a", "19:10", "19:15")], {"19:00": 0.5}),
        ([("a", "19:00", "19:10"), ("copy", "19:00", "19:10")], {"19:00": 0.5}),
        ([("a", "19:00", "19:55")], {"19:00": 1, "19:20": 1, "19:40": 0.75}),
        ([("a", "19:02", "19:22"), ("b", "19:22", "19:42")], {"19:00": 0.9, "19:20": 1}),
        ([("a", "19:00:00", "19:00:04")], {}),
    ],
)
def test_recordings_cover_the_minutes_that_they_hold(spans, expected):
    assert shares(span_coverage(files(*spans), Rules())) == expected


def test_the_agency_counts_a_whole_period_where_a_file_starts_or_a_fish_is_marked():
    marked = files(("a", "19:00", "19:10"), ("b", "20:05", None), ("c", "21:00", "21:20"), ("d", "22:00", "22:20"))
    fish = pd.DataFrame({"source": ["b"], "time": [at("20:22")]})
    whole = {"20:00": 1, "20:20": 1, "21:00": 1, "22:00": 1}
    assert shares(mark_coverage(marked, fish, preset("agency"))) == {"19:00": 1} | whole
    assert shares(mark_coverage(marked, fish, preset("plan"))) == {"19:00": 0.5} | whole


def test_banks_add_and_a_period_needs_both():
    covered = [("N", "01:00", 1), ("S", "01:00", 0.5), ("N", "02:00", 1), ("S", "02:00", 1), ("N", "03:00", 1)]
    passed = [
        ("N", "01:05", "up"),
        ("N", "01:06", "up"),
        ("N", "01:07", "down"),
        ("S", "01:08", "up"),
        ("N", "03:01", "up"),
    ]
    coverage = pd.DataFrame([(s, at(t), v) for s, t, v in covered], columns=["station", "time", "share"])
    fish = pd.DataFrame([(s, at(t), v) for s, t, v in passed], columns=["station", "time", "direction"])
    fish = fish.reindex(columns=schemas.SONAR_FISH.columns)
    river = RiverData("Salcha", date(2024, 7, 10), date(2024, 7, 10), stations=("N", "S"), coverage=coverage, fish=fish)
    counts = sonar_counts(river)
    assert list(counts.watch.times) == [at("01:00"), at("02:00")]
    assert counts.counts(river.fish).tolist() == [[1, 1], [0, 0]]
    assert (counts.counts(river.fish) * counts.watch.scale).sum(axis=1).tolist() == [3, 0]
