"""An edit means what its maker saw: it is refused if that has changed, and made once however often it is sent."""

import pandas as pd
import pytest

from sonarmix.tables.marks.writers import MarkedRecording, write_arisfish_text
from tests.paper_camp import at

NO_MARKS = pd.DataFrame(columns=["time", "frame", "direction", "range_m", "angle_deg", "sonar_mm"])


@pytest.fixture
def page(paper):
    """One file with three salmon of 850 mm going upstream, all at 5 m in frame 1."""
    paper.file("north", at(), up=3)
    paper.update()
    return paper.page()


def test_of_two_flips_of_what_both_saw_the_second_is_refused_and_shows_the_first(paper, page):
    fish = page.cards()[0]
    page.saw(fish, "flip")
    refusal = page.saw(fish, "flip", initials="CD", status=409)
    assert "AB" in refusal["error"] and refusal["recording"]["fish"][0]["direction"] == "down"
    assert paper.directions() == ["down", "up", "up"]


@pytest.mark.parametrize("theirs", ["reject", "merge", "measure"])
@pytest.mark.parametrize("mine", ["accept", "reject", "flip"])
def test_an_edit_does_not_overwrite_a_colleagues_that_it_has_not_seen(paper, page, theirs, mine):
    fish, other, _ = page.cards()
    page.saw(fish, theirs, other=other["id"], frame=1, points_m=[[0, 5], [0.7, 5]], initials="CD")
    page.saw(fish, mine, status=409)
    assert paper.sql("SELECT initials FROM edits") == [("CD",)]


def test_a_merge_is_refused_if_the_neighbour_has_changed(paper, page):
    fish, other, _ = page.cards()
    page.saw(other, "reject", initials="CD")
    page.saw(fish, "merge", other=other["id"], other_seen=other["state"], status=409)


@pytest.mark.parametrize(
    "change", ["UPDATE fish SET sonar_mm = 600", "UPDATE fish SET heading = 'right'", "DELETE FROM fish"]
)
def test_a_fish_that_was_tracked_again_since_it_was_shown_is_not_accepted(paper, page, change):
    fish = page.cards()[0]
    paper.sql(change)
    assert "tracked again" in page.saw(fish, "accept", status=409)["error"]
    assert paper.sql("SELECT * FROM edits") == []


def test_edits_to_a_file_are_refused_once_it_has_changed(paper, page):
    file = page.file()
    page.edit_file("no count", reason="weed", seen=file["state"], initials="CD")
    page.edit_file("no count", reason="silt", seen=file["state"], status=409)
    assert page.file()["no_count"] == "weed"


def test_an_audit_is_not_finished_over_a_fish_that_a_colleague_has_just_added(page):
    page.post("audit")
    for fish in page.cards():
        page.saw(fish, "accept")
    seen = page.file()["state"]
    page.edit_file("add", frame=1, range_m=6.5, direction="up", initials="CD")
    page.edit_file("audit", seen=seen, status=409)


def test_an_edit_or_an_undo_sent_twice_is_made_once(paper, page):
    first, second, _ = page.cards()
    seen = page.file()["state"]
    for _ in range(2):
        page.edit_file("add", frame=1, range_m=6.5, direction="down", seen=seen, id="one")
        page.saw(first, "flip", id="two")
        page.saw(second, "reject", id="three")
    assert sorted(paper.directions()) == ["down", "down", "up"]
    assert page.post("undo", edit="three")["message"].startswith("Undone: reject")
    assert "undone already" in page.post("undo", edit="three")["message"]
    assert sorted(paper.directions()) == ["down", "down", "up", "up"]
    assert "id of its own" in page.saw(second, "accept", id="two", status=400)["error"]


def test_undo_is_refused_where_a_colleague_has_decided_since_and_offers_the_edit_before(paper, page):
    first, second, _ = page.cards()
    page.saw(second, "flip", id="earlier")
    page.saw(first, "accept")
    page.saw(page.cards()[0], "reject", initials="CD")
    refusal = page.post("undo", status=409)
    assert "CD has since" in refusal["error"] and refusal["undo"]["edit"] == "earlier"
    page.post("undo", edit="earlier", initials="CD", status=400)
    page.post("undo", edit="earlier")
    assert paper.directions() == ["up", "up"]


def test_undone_edits_are_redone_in_order_unless_the_fish_has_changed_since(paper, page):
    page.saw(page.cards()[0], "flip")
    page.saw(page.cards()[0], "measure", frame=1, points_m=[[0, 5], [0.7, 5]])
    measure, flip = (page.post("undo")["redo"] for _ in range(2))
    page.post("redo", **measure, status=409)
    for redo in (flip, measure):
        page.post("redo", **redo)
    assert paper.tracked().fish[["direction", "sonar_mm"]].to_numpy().tolist()[0] == ["down", 700]


@pytest.mark.parametrize("action", ["flip", "measure"])
def test_correcting_a_track_that_was_rejected_does_not_accept_it(paper, page, action):
    paper.sql("UPDATE fish SET call = 'doubted' WHERE id = 2")
    page.saw(page.cards()[0], "reject")
    line = {"frame": 1, "points_m": [[0, 5], [0.7, 5]]}
    assert "Not counted: rejected" in page.edit(page.cards()[0], action, **line)["message"]
    assert "Not counted: the tracker thinks" in page.saw(page.cards()[1], action, **line)["message"]
    assert paper.directions() == ["up"]
    # Without `seen` it is 0.1's request, which was the way to accept a doubted track with a correction.
    page.edit(page.cards()[1], action, **line)
    assert len(paper.directions()) == 2


@pytest.mark.parametrize("action", ["flip", "measure"])
def test_correcting_part_of_a_merged_fish_does_not_split_it(paper, page, action):
    first, second, _ = page.cards()
    page.saw(first, "merge", other=second["id"])
    (part,) = (fish for fish in page.cards() if fish["verdict"] == "merged")
    assert "is merged into" in page.edit(part, action, frame=1, points_m=[[0, 5], [0.7, 5]], status=400)["error"]
    assert len(paper.directions()) == 2


@pytest.mark.parametrize("corrected", [0, 1])
def test_a_merge_keeps_a_flip_and_a_length_given_to_either_track(paper, page, corrected):
    page.saw(page.cards()[corrected], "flip")
    page.saw(page.cards()[1 - corrected], "measure", frame=1, points_m=[[0, 5], [0.7, 5]])
    page.saw(page.cards()[0], "merge", other=page.cards()[1]["id"])
    assert paper.tracked().fish[["direction", "sonar_mm"]].to_numpy().tolist() == [["down", 700], ["up", 850]]


def test_merging_two_rejected_tracks_does_not_make_a_fish(page):
    for fish in page.cards()[:2]:
        page.saw(fish, "reject")
    assert "accept it first" in page.saw(page.cards()[0], "merge", other=page.cards()[1]["id"], status=400)["error"]


def test_adding_a_fish_beside_a_counted_or_an_added_one_is_questioned(paper, page):
    def add(range_m, **more):
        return page.edit_file("add", frame=2, range_m=range_m, direction="up", seen=page.file()["state"], **more)

    assert add(5.2, status=409)["question"]
    add(6.5)
    assert add(6.4, status=409)["question"]
    add(5.2, confirmed=True)
    assert len(paper.directions()) == 5


@pytest.mark.parametrize(
    ("points_m", "status", "words"),
    [
        ([[2, 5], [4, 5]], 400, "outside the fan"),
        ([[0.8, 5], [1.8, 5]], 409, "runs outside the fan"),
        ([[-0.9, 5], [0.9, 5]], 409, "longer than any salmon"),
        ([[0, 6.5], [0.7, 6.5]], 409, "is not on #1"),
    ],
)
def test_a_line_that_cannot_be_the_fish_is_refused_or_questioned(paper, page, points_m, status, words):
    assert words in page.saw(page.cards()[0], "measure", frame=1, points_m=points_m, status=status)["error"]
    assert paper.sql("SELECT * FROM edits") == []


@pytest.mark.parametrize("reviewed_first", [False, True])
def test_a_file_marked_no_count_leaves_the_shared_time_to_a_good_file(paper, reviewed_first):
    paper.file("north", at(), up=1)
    paper.file("north", at(minute=8), up=2, minutes=9)
    paper.update()
    page = paper.page()
    spoilt = page.get("files")["files"][-1]
    if reviewed_first:
        page.edit(page.queue()[0], "accept")
    page.edit_file("no count", spoilt, reason="silt")
    assert (paper.seconds(), len(paper.directions())) == (9 * 60, 2)
    assert len(page.get("queue")["queue"]) == 2
    page.edit_file("no count", spoilt, reason=None)
    assert (paper.seconds(), len(paper.directions())) == (20 * 60, 1)


def test_the_card_says_counts_of_just_the_fish_that_reach_the_estimate(paper):
    """Each north file has one salmon. Only the first four hours' are in the estimate."""
    for hour in (0, 1, 2, 3, 4, 5, 9):
        marked = paper.file("north", at(hour=hour))
        if hour != 4:
            paper.file("south", at(hour=hour), up=0)
        if hour == 5:
            recording = MarkedRecording(marked.name, at(hour=5), at(hour=5, minute=20))
            write_arisfish_text(NO_MARKS, recording, paper.season.parent / f"FCe_{marked.stem}_ID_.txt")
    paper.file("north", at(hour=6), minutes=0.1)
    paper.file("north", at(day=1))
    paper.file("north", at(day=9))
    paper.rewrite("end = 2024-07-20", "end = 2024-07-15")
    paper.rewrite('name = "north"\n', 'name = "north"\nmarks = "FCe_north_2024-07-15_050000_ID_.txt"\n')
    count = paper.count().reports[0].count
    page = paper.page()
    files = sorted(page.get("files?station=Salcha north")["files"], key=lambda file: (file["day"], file["time"]))
    said = [page.cards(file)[0]["outcome"] for file in files]
    assert said[:4] == ["Counts as +1 large salmon"] * 4
    assert count.total.value == pytest.approx(4 / 5 * 72)
    whys = ["south has no count", "people's marks", "too little", "too few hours", "outside the season", "in doubt"]
    for outcome, why in zip(said[4:], whys, strict=True):
        assert outcome.startswith("Left out") and why in outcome


def test_the_lists_are_filtered_by_day_and_bank_and_follow_edits_made_elsewhere(paper, monkeypatch):
    monkeypatch.setattr("sonarmix.review.lists.QUEUE_ROWS", 3)
    for day in range(2):
        for bank in ("north", "south"):
            paper.file(bank, at(day), up=2)
    paper.update()
    page = paper.page()
    queue = page.get("queue")
    assert (len(queue["queue"]), queue["others"]) == (3, 8)
    (file,) = page.get("files?day=2024-07-16&station=Salcha south")["files"]
    assert (file["day"], file["station"], file["up"]) == ("16 Jul", "Salcha south", 2)
    paper.page().edit(page.cards(file)[0], "reject")
    paper.file("north", at(1, 1), up=4)
    paper.update()
    assert page.get("queue?day=2024-07-16")["others"] == 2 + 1 + 4
