import pandas as pd
import pytest

from sonarmix.season.inputs import load_season
from sonarmix.season.season_file import load_season_file
from sonarmix.season.sonar import StationTracks
from sonarmix.season.station import StationKey

SEASON = """year = 2025
{keys}
[rivers.Salcha]
start = 2025-07-10
end = 2025-07-10
stations = [{{ name = "North", recordings = ".", upstream = "left" }}]
"""
WOBBLE_MM = (5, -5, -5, 5, 5, -5, -5, 5)


def lines_by_measurer(folder, keys):
    """People read true lengths, and the tracker reads 80% of them."""
    rows = [f"{true},{true + off},{0.8 * true + off}" for true, off in zip(range(500, 900, 50), WOBBLE_MM, strict=True)]
    (folder / "pairs.csv").write_text("\n".join(["true_mm,sonar_mm,tracker_mm", *rows]))
    (folder / "season.toml").write_text(SEASON.format(keys=keys))
    start = pd.Timestamp(2025, 7, 10, 8).as_unit("us")
    fish = pd.DataFrame({"measured_by": ["person", "tracker"]}).assign(
        source="a", time=start, direction="up", sonar_mm=700.0, sonar_sd_mm=20.0, range_m=5.0, file="a", place=""
    )
    spans = pd.DataFrame({"source": ["a"], "start": start, "end": start + pd.Timedelta(minutes=20)})
    tracked = {StationKey("Salcha", "North"): StationTracks(fish, spans, pd.DataFrame(columns=["source"]), [], {})}
    data, notes = load_season(load_season_file(folder / "season.toml"), tracked)
    slopes = {one.measured_by: data.lines[one.line].slope for one in data.rivers[0].fish.itertuples()}
    return slopes, [note.message for note in notes if "calibrated with" in note.message]


def test_one_table_gives_people_and_the_tracker_a_line_each(tmp_path):
    slopes, warnings = lines_by_measurer(tmp_path, 'tethered = "pairs.csv"')
    assert (slopes, warnings) == (pytest.approx({"person": 1, "tracker": 0.8}), [])


def test_the_trackers_fish_on_peoples_line_are_warned_of(tmp_path):
    slopes, (warning,) = lines_by_measurer(tmp_path, "")
    assert slopes == pytest.approx({"person": 0.87156, "tracker": 0.87156}, abs=1e-5)
    assert warning.startswith("The tracker's lengths")
