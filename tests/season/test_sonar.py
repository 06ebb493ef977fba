import pandas as pd

from sonarmix.escapement.rules import Rules
from sonarmix.season.sonar import StationCounts, StationTracks, station_sonar
from sonarmix.tables.marks import Marks


def at(hour, minute=0):
    return pd.Timestamp(2025, 7, 10, hour, minute).as_unit("us")


def files(**hours):
    table = pd.DataFrame([(name, at(h), at(h, 20)) for name, h in hours.items()], columns=["source", "start", "end"])
    return table.assign(stratum="", range_start_m=float("nan"), range_end_m=float("nan"))


def fish(*rows, **columns):
    table = pd.DataFrame(rows, columns=["source", "time", "direction"])
    return table.assign(sonar_mm=700.0, file=table["source"], place="row 1", species="", stratum="", **columns)


def test_marks_outrank_the_tracker_for_a_file_and_for_its_renamed_copy():
    marks = Marks(fish(("a", at(1, 5), "up")), files(a=1, b=2), [])
    spans = files(a=1, copy=2, c=3)
    found = fish(
        *((name, start, "up") for name, start, _ in spans[["source", "start", "end"]].values), measured_by="tracker"
    )
    audit = spans[["source"]].assign(
        files=0, hours=0.0, found=0, false=0, missed=0, unaudited_fish=1, unaudited_hours=1 / 3
    )
    station = station_sonar("North", StationCounts(marks, StationTracks(found, spans, audit, [], {})), Rules())
    assert station.fish[["file", "measured_by"]].values.tolist() == [["a", "person"], ["c", "tracker"]]
    assert station.coverage["time"].tolist() == [at(1), at(2), at(3)]
    assert station.audit["unaudited_fish"].tolist() == [1]
    assert [note.file for note in station.notes] == ["a", "copy"]


def test_a_fish_with_no_direction_is_listed_and_not_counted():
    station = station_sonar("North", StationCounts(Marks(fish(("a", at(1, 5), "none")), files(a=1), [])), Rules())
    assert station.fish.empty
    assert [(note.kind, note.place) for note in station.notes] == [("left out", "row 1")]
