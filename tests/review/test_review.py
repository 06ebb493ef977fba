import base64
import json
import shutil
from dataclasses import replace
from datetime import datetime

import cv2
import numpy as np
import pytest

from sonarmix.ledger import store
from sonarmix.ledger.store import match_tracks
from sonarmix.simulate import Outage
from sonarmix.tracking import recording as tracked_recording
from tests.camp import excerpt, salmon
from tests.paper_camp import at


@pytest.fixture
def page(camp):
    """Two salmon going upstream, 10 and 24 seconds into one file."""
    camp.record(fish=[salmon(10), salmon(24, 580, range_m=5.5)], seconds=40)
    camp.update()
    return camp.page()


def retrack(camp, monkeypatch, change=lambda fish: fish):
    """Track again with a new tracker, whose fish are the real one's after `change`."""
    rows = store.fish_rows
    with monkeypatch.context() as patch:
        patch.setattr(store, "fish_rows", lambda *given: change(rows(*given)))
        monkeypatch.setattr(tracked_recording, "TRACKER_VERSION", tracked_recording.TRACKER_VERSION + 1)
        assert camp.update().tracked == 1


def test_reject_flip_and_undo_change_the_count(camp, page):
    first, second = page.counted()
    page.edit(first, "reject")
    page.edit(second, "flip")
    assert camp.directions() == ["down"]
    page.post("undo")
    assert camp.directions() == ["up"]
    page.post("undo")
    assert camp.directions() == ["up", "up"]
    assert "no edit to undo" in page.post("undo", status=400)["error"]


def test_an_edit_is_saved_with_its_initials_and_time_and_only_its_author_undoes_it(camp, page):
    first, second = page.counted()
    before = datetime.now().astimezone().replace(microsecond=0)
    page.edit(first, "reject", initials="AB")
    page.edit(second, "reject", initials="'); DROP--")
    page.post("undo", initials="AB")
    saved = camp.sql("SELECT initials, undone_by, time FROM edits")
    assert [row[:2] for row in saved] == [("AB", "AB"), ("'); DROP--", None)]
    assert all(before <= datetime.fromisoformat(row[2]) <= datetime.now().astimezone() for row in saved)


def test_a_length_is_the_sum_of_the_clicked_segments(camp, page):
    first, second = page.counted()
    page.edit(first, "measure", frame=50, points_m=[[0, 5], [0.3, 5.4], [0.5, 5.4]])
    answer = page.edit(second, "measure", frame=120, points_m=[[0, 5], [0.3, 5]])
    fish = camp.tracked().fish
    assert list(fish["sonar_mm"]) == [700, 300]
    assert set(fish["measured_by"]) == {"person"} and fish["sonar_sd_mm"].isna().all()
    assert "under 450 mm" in answer["message"]
    assert "is no fish" in page.edit(first, "measure", frame=50, points_m=[[0, 5], [9, 5]], status=400)["error"]


def test_two_tracks_merged_count_once(camp, page):
    first, second = page.counted()
    page.edit(first, "merge", other=second["id"])
    assert camp.directions() == ["up"]
    page.edit(first, "merge", other=second["id"], status=400)
    page.post("undo")
    assert camp.directions() == ["up", "up"]


def test_a_fish_merged_with_its_own_way_back_counts_for_nothing(camp):
    camp.record(fish=[salmon(8), salmon(26, range_m=6.2, direction="down")], seconds=36)
    camp.update()
    page = camp.page()
    there, back = page.counted()
    page.edit(there, "merge", other=back["id"])
    assert camp.directions() == []


def split_at_the_centre_line(rows):
    fish = next(row for row in rows if row["call"] == "counted")
    points = np.frombuffer(fish["points"], "<f4").reshape(-1, 7)
    halves = points[points[:, 1] > 0], points[points[:, 1] < 0]
    return [
        fish | {"call": "rejected", "heading": "none", "points": half.tobytes(), "first_frame": int(half[0, 0])}
        for half in halves
    ]


def test_a_fragment_does_not_count_when_accepted_but_two_halves_merged_do(camp, page, monkeypatch):
    retrack(camp, monkeypatch, split_at_the_centre_line)
    one, other = page.get(f"recordings/{page.get('overview')['files'][0]['id']}")["fish"]
    assert "did not cross" in page.edit(one, "accept")["message"]
    assert camp.directions() == []
    page.edit(one, "merge", other=other["id"])
    assert camp.directions() == ["up"]


def test_an_added_fish_counts_at_its_frames_time_unmeasured(camp, page):
    page.edit_file("add", frame=170, range_m=4.2, direction="down")
    added = camp.tracked().fish.iloc[-1]
    assert (added["direction"], added["range_m"], str(added["time"])) == ("down", 4.2, "2024-07-15 12:00:34")
    assert np.isnan(added["sonar_mm"])
    page.edit_file("add", frame=9000, range_m=4.2, direction="up", status=400)
    page.post("undo")
    assert camp.directions() == ["up", "up"]


def test_a_fish_cannot_be_added_where_the_sonar_was_blind(camp):
    camp.record(seconds=60, outages=(Outage(kind="blank", start_s=30),))
    camp.update()
    assert "does not count" in camp.page().edit_file("add", frame=250, range_m=5, direction="up", status=400)["error"]


def test_a_file_marked_no_count_is_missing_not_zero(camp, page):
    page.edit_file("no count", reason="weed on the lens")
    tracked = camp.tracked()
    assert tracked.fish.empty and tracked.spans.empty and page.queue() == []
    assert "weed on the lens" in str(tracked.notes[0])
    page.edit_file("no count", reason=None)
    assert camp.directions() == ["up", "up"]


def test_edits_survive_a_tracker_that_renumbers_moves_and_remeasures_every_fish(camp, page, monkeypatch):
    first, second = page.counted()
    page.edit(first, "reject")
    page.edit(second, "measure", frame=120, points_m=[[0, 5], [0.7, 5]])
    page.edit(second, "flip")
    retrack(camp, monkeypatch, lambda rows: [r | {"range_m": r["range_m"] + 0.1, "sonar_mm": 999} for r in rows[::-1]])
    assert camp.tracked().fish[["direction", "sonar_mm"]].to_numpy().tolist() == [["down", 700]]


def test_an_accepted_fish_and_its_clip_outlive_a_tracker_that_loses_it(camp, page, monkeypatch):
    first, _ = page.counted()
    page.edit(first, "accept")
    retrack(camp, monkeypatch, lambda rows: [])
    shutil.rmtree(camp.drive)
    assert list(camp.tracked().fish["sonar_mm"]) == [first["sonar_mm"]]
    assert page.get(f"recordings/{first['recording']}/clip?fish={first['id']}")["images"]


def test_an_added_fish_is_not_counted_twice_once_the_tracker_finds_it(camp, page, monkeypatch):
    retrack(camp, monkeypatch, split_at_the_centre_line)
    page.edit_file("add", frame=53, range_m=5.1, direction="up")
    assert camp.directions() == ["up"]
    retrack(camp, monkeypatch)
    assert camp.directions() == ["up", "up"]


def test_a_rejection_does_not_jump_to_the_fish_swimming_beside_it():
    def track(range_m, **more):
        place = {"time": "2024-07-15T12:00:10", "first_frame": 30, "last_frame": 70, "range_m": range_m}
        return place | {"heading": "left", "call": "counted"} | more

    echo, fish = track(5.3, id=1, edited=1), track(5.0, id=2, edited=0)
    assert match_tracks([echo, fish], [track(5.02)]) == {0: 2}


def test_edits_survive_a_longer_overlapping_file_and_the_files_own_growth(camp):
    path = camp.record(fish=[salmon(25), salmon(55)], seconds=70)
    whole, part, grown = path.read_bytes(), excerpt(path, 10, 40), excerpt(path, 10, 45)
    path.write_bytes(part)
    camp.update()
    page = camp.page()
    page.edit(page.counted()[0], "flip")
    path.write_bytes(grown)
    path.with_stem("whole").write_bytes(whole)
    assert camp.update().tracked == 2
    assert camp.directions() == ["down", "up"]


def test_correcting_upstream_turns_accepted_and_added_fish_but_not_a_stated_direction(camp, page):
    first, second = page.counted()
    page.edit(first, "accept")
    page.edit(second, "flip")
    page.edit_file("add", frame=170, range_m=4.2, direction="down")
    camp.configure(north="right")
    camp.update()
    assert camp.directions() == ["down", "down", "up"]


def test_the_queue_puts_doubtful_tracks_first(camp):
    camp.record(fish=[salmon(8 + 14 * n) for n in range(4)], seconds=60)
    camp.update()
    ids = [fish["id"] for fish in camp.page().counted()]
    for fish_id, (mm, confidence) in zip(ids, [(900, 0.99), (660, 0.99), (900, 0.52), (470, 0.99)], strict=True):
        camp.sql(f"UPDATE fish SET sonar_mm = {mm}, sonar_sd_mm = 20, confidence = {confidence} WHERE id = {fish_id}")
    queue = [fish for fish in camp.page().queue() if fish["id"] in ids]
    assert [fish["reasons"] for fish in queue] == [["low confidence"], ["near 650 mm"], ["near 450 mm"], []]


def picture(clip, index):
    return cv2.imdecode(np.frombuffer(base64.b64decode(clip["images"][index].partition(",")[2]), np.uint8), 0)


def test_the_clip_shows_the_fish_where_it_swam_with_the_drive_unplugged(camp, page):
    shutil.rmtree(camp.drive)
    fish = page.counted()[0]
    clip = page.get(f"recordings/{fish['recording']}/clip?fish={fish['id']}")
    left, right, near, far = clip["window_m"]

    def brightest_m(frame):
        image = cv2.blur(picture(clip, clip["frames"].index(frame)), (25, 7))
        row, column = np.unravel_index(image.argmax(), image.shape)
        return left + column / image.shape[1] * (right - left), far - row / image.shape[0] * (far - near)

    # It crossed at 5 m in frame 50, swimming left at 0.6 m/s. Its brightest part may lie anywhere along its body.
    assert brightest_m(50)[1] == pytest.approx(5, abs=0.1)
    assert [brightest_m(45)[0], brightest_m(55)[0]] == pytest.approx([0.6, -0.6], abs=0.425)
    raw = page.get(f"recordings/{fish['recording']}/clip?fish={fish['id']}&background=kept&still=45")
    assert raw["frames"] == [45]
    assert picture(raw, 0).mean() > 2 * picture(clip, 0).mean()
    assert page.client.get(f"/api/recordings/{fish['recording']}/echogram.png").mimetype == "image/png"
    assert (
        "plug in the drive"
        in page.client.get(f"/api/recordings/{fish['recording']}/clip?frame=9&range_m=5").json["error"]
    )


def test_an_audit_counts_found_false_and_missed_fish(camp, page):
    assert "drawn at random" in page.edit_file("audit", status=400)["error"]
    page.post("audit")
    first, second = page.counted()
    page.edit(first, "accept")
    assert "1 left" in page.edit_file("audit", status=400)["error"]
    assert camp.tracked().audit[["files", "unaudited_fish"]].to_numpy().tolist() == [[0, 1]]
    page.edit(second, "reject")
    page.edit_file("add", frame=170, range_m=4.2, direction="up")
    page.edit_file("audit")
    audit = camp.tracked().audit.iloc[0]
    assert audit[["files", "found", "false", "missed", "unaudited_fish", "unaudited_hours"]].tolist() == [
        1,
        1,
        1,
        1,
        0,
        0,
    ]
    assert audit["hours"] == pytest.approx(40 / 3600)
    assert "No file is left" in page.post("audit", status=400)["error"]


def test_the_audit_takes_the_banks_in_turn_and_cannot_be_redrawn(camp):
    for bank in ("north", "south"):
        for hour in range(3):
            camp.record(bank, minutes=60 * hour)
    camp.update()
    page, banks = camp.page(), []
    for _ in range(4):
        drawn = page.post("audit")["recording"]
        assert page.post("audit")["recording"]["id"] == drawn["id"]
        page.edit_file("audit", file=drawn)
        banks.append(drawn["station"])
    assert banks[0] != banks[1] and banks[2] != banks[3]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Host": "localhost.example"},
        {"Host": "localhost:81"},
        {"Origin": "http://elsewhere.example"},
        {"Origin": "http://localhost:81"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_other_hosts_and_origins_are_refused(camp, headers):
    client = camp.page().client
    assert client.get("/").status_code == 200
    assert client.get("/", headers=headers).status_code == 403
    assert client.post("/api/undo", json={"initials": "AB"}, headers=headers).status_code == 403


def test_bad_requests_are_explained_and_change_nothing(camp, page):
    fish = page.counted()[0]
    url, reject = (
        f"/api/recordings/{fish['recording']}/edits",
        {"action": "reject", "fish": fish["id"], "initials": "AB"},
    )
    assert page.client.post(url, data=json.dumps(reject), content_type="text/plain").status_code == 415
    for wrong in ({"initials": " "}, {"action": "eat"}, {"fish": 10**30}, {"action": "measure"}, {"action": "add"}):
        response = page.client.post(url, json=reject | wrong)
        assert response.status_code in (400, 404) and response.json["error"]
    assert page.client.post(url, json=[]).status_code == 400
    assert page.client.get(f"/api/recordings/{fish['recording']}/clip?range_m=nan").status_code == 400
    assert camp.sql("SELECT * FROM edits") == []


def test_no_path_leads_the_server_outside_its_folders(camp, page):
    fish = page.counted()[0]
    assert page.client.get("/static/..%2fserver.py").status_code == 404
    shutil.copytree(next(camp.ledger.clips.iterdir()), camp.season.parent / "outside")
    camp.sql("UPDATE recordings SET echogram = '../outside/echogram.h5'")
    assert (
        "outside its clips folder" in page.client.get(f"/api/recordings/{fish['recording']}/echogram.png").json["error"]
    )


@pytest.mark.parametrize(
    ("direction", "confidence", "reasons"),
    [("up", 0.06, [["may be a salmon"]]), ("none", 0.3, [["may have crossed"]]), ("none", 0, []), ("up", 0.01, [])],
)
def test_a_rejected_track_that_might_be_a_salmon_is_queued_as_doubtful(
    paper, monkeypatch, direction, confidence, reasons
):
    def rejecting(job):
        tracked, media = paper._track(job)
        fish = tracked.fish.assign(direction=direction, confidence=confidence, counted=False, flags="fragment")
        return replace(tracked, fish=fish), media

    monkeypatch.setattr("sonarmix.ledger.update._track", rejecting)
    paper.file("north", at())
    paper.update()
    assert ([fish["reasons"] for fish in paper.page().queue()], paper.directions()) == (reasons, [])
