"""A station's dated changes, as the season file gives them."""

from datetime import datetime

import pandas as pd
import pytest

from sonarmix.errors import InputError
from sonarmix.season.season_file import load_season_file
from sonarmix.season.station import marks_on_true_clock, value_in_force
from sonarmix.tables.marks.data import Mark, MarkedFile, Marks

TOP = 'year = 2025\n[rivers.A]\nstart = 2025-07-01\nend = 2025-07-30\n[[rivers.A.stations]]\nname = "N"\n'


def station(tmp_path, *changes):
    path = tmp_path / "season.toml"
    path.write_text(TOP + "".join(f"[[rivers.A.stations.changes]]\n{change}\n" for change in changes), "utf-8")
    return load_season_file(path).rivers["A"].stations[0]


def test_each_key_holds_until_a_later_change_states_it_whatever_their_order_in_the_file(tmp_path):
    changes = station(
        tmp_path,
        "from = 2025-07-20\nclock_offset_minutes = 0",
        'from = 2025-07-14T09:30:00\nupstream = "Left"\nclock_offset_minutes = -25',
        'from = "2025-07-16 12:00"\nupstream = "right"',
    ).changes
    starts = ["07-14 09:10", "07-14 09:29:58", "07-17 00:00", "07-20 00:00"]
    assert [
        [value_in_force(changes, key, datetime.fromisoformat(f"2025-{start}")) for start in starts]
        for key in ("upstream", "clock_offset_minutes")
    ] == [[None, "left", "right", "right"], [None, -25, -25, 0]]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("from = 2025-07-14T09:30:00", "changes nothing"),
        ('upstream = "left"', '"from" is missing'),
        ('from = 2025-07-14T09:30:00Z\nupstream = "left"', "no time zone"),
        ('from = 09:30:00\nupstream = "left"', "give a date and time"),
        ('from = "7/8"\nupstream = "left"', "give a date and time"),
        ("from = 2025-07-14\nclock_offset = 5", 'Did you mean "clock_offset_minutes"'),
        ("from = 2025-07-14\nclock_offset_minutes = true", "number of minutes"),
        ("from = 2025-07-14\nclock_offset_minutes = 1e12", "less than or equal"),
    ],
)
def test_a_change_that_cannot_be_followed_is_refused_with_its_line(tmp_path, change, words):
    with pytest.raises(InputError, match=words) as refusal:
        station(tmp_path, change)
    assert refusal.value.place.startswith("line")


def test_marks_move_with_their_recording_and_listed_files_move_alone(tmp_path):
    def marked(name, hour):
        fish = [Mark(datetime(2025, 7, 14, hour, 15), 1, "up", 5, 0, 800, "row 1")]
        return MarkedFile(name, datetime(2025, 7, 14, hour), datetime(2025, 7, 14, hour, 20), "m.csv", marks=fish)

    changed = station(
        tmp_path,
        'from = 2025-07-14\nclock_offset_minutes = 600\nfiles = "C.aris"',
        "from = 2025-07-14T09:10:00\nclock_offset_minutes = -25",
    )
    marks = marks_on_true_clock(Marks.of([marked("a", 9), marked("b", 10), marked("c", 11)], []), changed)
    assert list(marks.fish["time"].dt.strftime("%H:%M")) == ["09:15", "09:50", "21:15"]
    assert list(marks.files["end"].dt.strftime("%H:%M")) == ["09:20", "09:55", "21:20"]
    assert marks_on_true_clock(Marks.of([], []), changed).fish.empty
    tallies = pd.DataFrame({"start": pd.to_datetime(["2025-07-15 00:05", None])})
    assert changed.on_true_clock(tallies, "start")["start"].tolist() == [pd.Timestamp("2025-07-14 23:40"), pd.NaT]
