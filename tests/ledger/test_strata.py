"""Range strata and aims, found from what the recordings' headers say."""

import shutil
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from sonarmix import track
from sonarmix.ledger.strata import View, files_of_the_hour, find_strata, strata_notes
from sonarmix.recordings import Aim
from tests import camp as camp_module
from tests.paper_camp import at

NEAR, MIDDLE, FAR, WIDE = Aim(3, 7, 0, -9), Aim(7, 11, 0, -5), Aim(11, 15, 0, -2), Aim(3, 15, 0, -4)
LABELS = ["3-7 m", "7-11 m", "11-15 m"]


def schedule(aims, hours, minutes=10):
    """Each of these hours, a file of each aim in turn."""
    starts = [(at(0, hour, n * minutes), aim) for hour in hours for n, aim in enumerate(aims)]
    return [View(start, start + timedelta(minutes=minutes), aim) for start, aim in starts]


@pytest.mark.parametrize(
    ("aims", "labels"),
    [
        ([NEAR, MIDDLE, FAR], LABELS),
        ([NEAR, NEAR, FAR, FAR, NEAR, FAR], ["3-7 m"] * 2 + ["11-15 m"] * 2 + ["3-7 m", "11-15 m"]),
        ([Aim(3, 7, None, None), Aim(3, 7, 0, -14)], ["3-7 m", "3-7 m, pan 0, tilt -14"]),
        ([Aim(3, 7, 350, -2), Aim(3, 7, 20, -2)], ["3-7 m, pan 350, tilt -2", "3-7 m, pan 20, tilt -2"]),
    ],
)
def test_windows_and_aims_that_take_turns_are_strata(aims, labels):
    assert find_strata(schedule(aims, range(2))) == labels * 2


def test_strata_may_take_an_hour_each():
    views = [view for hour in range(6) for view in schedule([(NEAR, FAR)[hour % 2]], [hour], 20)]
    assert find_strata(views) == ["3-7 m", "11-15 m"] * 3


@pytest.mark.parametrize(
    "views",
    [
        schedule([NEAR] * 3, range(30), 20) + schedule([FAR] * 3, range(30, 60), 20),
        [view for hour in range(96) for view in schedule([NEAR if hour % 24 < 12 else WIDE], [hour])],
        [view for hour in range(96) for view in schedule([Aim(3, 7, 0, -9 + 2 * (hour // 7 % 3))], [hour])],
        schedule([NEAR, WIDE, NEAR, WIDE, NEAR, FAR], [0], 2) + schedule([WIDE], range(1, 30)),
        [view for hour in range(48) for view in schedule([Aim(3, 7 + 0.02 * (hour % 2))], [hour])],
        schedule([None] * 3, range(4)),
    ],
    ids=["changed", "day and night", "tilt follows the water", "aiming", "sound speed", "unknown"],
)
def test_a_window_or_tilt_that_is_only_changed_is_no_stratum(views):
    assert set(find_strata(views)) == {""}


def test_a_compass_that_wanders_makes_no_strata_and_hides_none():
    rng = np.random.default_rng()

    def wandering(aims):
        views = schedule(aims, range(200), 20)
        return [view._replace(aim=Aim(3, view.aim.range_end_m, *rng.normal([0, -5], [3, 0.5]))) for view in views]

    assert set(find_strata(wandering([NEAR] * 3))) == {""}
    assert find_strata(wandering([NEAR, NEAR, FAR])) == ["3-7 m", "3-7 m", "3-15 m"] * 200


def test_strata_keep_their_labels_when_they_are_adjusted_or_their_aim_is_unknown():
    adjusted = [Aim(2.5, 7.5, 0, -5), Aim(7.5, 12, 0, -2), Aim(12, 18, 0, 0)]
    views = schedule([None] * 3, range(3)) + schedule([NEAR, MIDDLE, FAR], range(3, 30))
    views += schedule(adjusted, range(30, 60))
    assert find_strata(views) == LABELS * 60
    assert [note.code for note in strata_notes(views, LABELS * 60, "")] == ["strata-found"]


def test_strata_that_begin_late_or_see_the_same_water_get_a_warning():
    views = schedule([WIDE], range(48)) + schedule([WIDE, NEAR], range(48, 60))
    notes = {note.code: note.message for note in strata_notes(views, find_strata(views), "")}
    assert "3-7 m only from 2024-07-17" in notes["strata-change-in-season"]
    assert "share 4.0 m" in notes["strata-overlap"]


def test_each_stratum_has_its_first_turn_of_the_hour_tracked():
    views = schedule([NEAR, MIDDLE, FAR] * 2, range(2))
    assert files_of_the_hour(views, find_strata(views)) == [True] * 3 + [False] * 3 + [True] * 3 + [False] * 3


def test_one_file_missed_at_the_top_of_an_hour_is_not_made_up_for():
    views = [view for view in schedule([NEAR] * 3, range(3), 20) if view.start != at(0, 1)]
    taken = [view.start for view, chosen in zip(views, files_of_the_hour(views, [""] * 8), strict=True) if chosen]
    assert taken == [at(0, 0), at(0, 2)]


def record_strata(paper, hours):
    for hour in hours:
        for n, near_m in enumerate((3, 7, 11)):
            paper.file("north", at(0, hour, 10 * n), 4, minutes=10, range_start_m=near_m, range_end_m=near_m + 4)


def strata_of(tracks):
    return [table.groupby("stratum").size().tolist() for table in (tracks.spans, tracks.fish)]


def test_daily_and_postseason_take_every_stratum_and_say_so(paper, cli):
    record_strata(paper, range(4))
    paper.rewrite('[[rivers.Salcha.stations]]\nname = "south"\nrecordings = "../drive/south"\nupstream = "right"\n', "")
    said = cli("daily", paper.season).out
    # 4 fish in 10 minutes, in each of 3 strata, are 72 an hour.
    assert "north: The sonar steps through 3 strata" in said and "15 Jul: Chinook 1728 " in said
    paper.unplug()
    assert strata_of(paper.tracked()) == strata_of(paper.after_season()["Salcha", "north"]) == [[4] * 3, [16] * 3]
    paper.rewrite('"left"', '"left"\nstrata = false')
    assert strata_of(paper.tracked()) == [[12], [48]]


def test_a_stratum_that_release_0_1_passed_over_is_asked_for_and_then_tracked(paper):
    record_strata(paper, range(2))
    paper.update()
    paper.sql("DELETE FROM fish")
    paper.sql("DELETE FROM recordings WHERE start LIKE '%:20:%'")
    paper.sql("DROP TABLE aims")
    assert "strata-not-tracked" in [note.code for note in paper.tracked().notes]
    assert (paper.warnings(), len(paper.tracked().spans)) == ([], 6)


@pytest.mark.parametrize("kept_as", ["a ledger of 0.1.0", "that ledger without its drive", "track's results"])
def test_strata_are_found_in_what_was_tracked_earlier(camp, monkeypatch, kept_as):
    for minutes in (0, 30, 60, 90):
        near_m = 7 if minutes % 60 else 3
        sonar = replace(camp_module.SONAR, range_start_m=near_m, range_end_m=near_m + 4)
        monkeypatch.setattr(camp_module, "SONAR", sonar)
        camp.record(minutes=minutes, seconds=3)
    if kept_as == "track's results":
        track(camp.drive / "north", upstream="left", out=camp.root / "tracked" / "north", jobs=1)
        camp.configure(drive=None, tracks="tracked")
    else:
        camp.update(all_files=True)
        for statement in ("DROP TABLE aims", "ALTER TABLE recordings DROP COLUMN details", "PRAGMA user_version = 1"):
            camp.sql(statement)
    if kept_as != "a ledger of 0.1.0":
        shutil.rmtree(camp.drive)
    assert camp.update().tracked == 0
    assert camp.tracked().spans.groupby("stratum").size().tolist() == [2, 2]
