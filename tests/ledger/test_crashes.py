import errno
import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks import kills
from sonarmix.errors import InputError
from sonarmix.ledger import media, update
from tests.camp import salmon

DIES_IN_MID_TRANSACTION = """
import os, pathlib, sys
from sonarmix.ledger.database import Ledger
with Ledger(pathlib.Path(sys.argv[1])).writing() as db:
    db.execute("PRAGMA cache_size = 1")  # So that changed pages reach the file before the commit.
    db.execute("UPDATE fish SET heading = 'right', points = zeroblob(280000)")
    os._exit(9)
"""


@pytest.fixture
def three_files(camp):
    return [camp.record(fish=[salmon()], minutes=60 * hour) for hour in range(3)]


def after_calls(count, function, trouble):
    """`function`, with `trouble` called before each use after the first `count`."""
    calls = []

    def wrapped(*arguments, **keywords):
        calls.append(None)
        if len(calls) > count:
            trouble(*arguments)
        return function(*arguments, **keywords)

    return wrapped


def test_daily_and_the_server_killed_at_random_moments_lose_no_edit_and_no_finished_work(tmp_path):
    counts = kills.trial(tmp_path, kills=2, hours=[0], seed=1, most_jobs=1)
    assert counts.total() - counts["edits"] >= 2


def test_a_write_cut_off_half_way_is_rolled_back(camp, three_files):
    camp.update()
    before = camp.ledger.path.read_bytes()
    subprocess.run([sys.executable, "-c", DIES_IN_MID_TRANSACTION, camp.ledger.path], check=False)
    assert camp.ledger.path.read_bytes() != before
    assert camp.directions() == ["up"] * 3


def no_space(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def no_room_to_grow(db, station, tracked, saved):
    db.execute("PRAGMA max_page_count = 1")
    tracked.fish["flags"] = "x" * 100_000


@pytest.mark.parametrize(
    ("module", "name", "trouble"), [(media, "write_echogram", no_space), (update, "store", no_room_to_grow)]
)
def test_a_full_disk_stops_the_run_and_keeps_finished_work(camp, three_files, cli, monkeypatch, module, name, trouble):
    with monkeypatch.context() as patch:
        patch.setattr(module, name, after_calls(1, getattr(module, name), trouble))
        full = cli("daily", camp.season, "--jobs", 1)
    assert full.status == 2 and "Free some space" in full.err
    assert camp.directions() == ["up"] and not (camp.out / "inseason.csv").exists()
    assert camp.update().tracked == 2
    assert camp.directions() == ["up"] * 3 and len(list(camp.ledger.clips.iterdir())) == 3


def test_a_write_that_the_system_refuses_in_mid_clip_ends_in_a_message(camp, three_files):
    resource = pytest.importorskip("resource", reason="Windows cannot limit a file's size")
    camp.configure(north="right")
    camp.update()
    camp.configure()
    size = min(clip.stat().st_size for clip in camp.ledger.clips.glob("*/track-*.h5")) - 1000
    done = subprocess.run(
        [sys.executable, "-m", "sonarmix", "daily", camp.season, "--jobs", "1"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and "Free some space" in done.stderr and "Traceback" not in done.stderr
    assert not list(camp.ledger.clips.rglob(".partial-*")) and camp.directions() == ["up"] * 3


def test_tracking_stops_while_the_ledger_still_has_room_for_edits(camp, three_files, monkeypatch):
    usage = shutil.disk_usage(camp.root)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=10 * 2**20))
    with pytest.raises(InputError, match="disk is full"):
        camp.update()


def test_an_output_that_cannot_be_replaced_stays_whole_and_the_number_is_still_given(
    camp, three_files, cli, monkeypatch
):
    cli("daily", camp.season, "--jobs", 1)
    before = {path.name: path.read_bytes() for path in camp.out.iterdir()}
    camp.record(fish=[salmon()], minutes=180)
    camp.update()
    monkeypatch.setattr("os.fsync", no_space)
    full = cli("daily", camp.season)
    assert full.status == 2 and "inseason.csv: It is NOT up to date" in full.err and "4 Chinook seen" in full.out
    assert {path.name: path.read_bytes() for path in camp.out.iterdir()} == before


def test_a_drive_pulled_in_mid_file_loses_nothing_and_counts_no_part_of_it(camp, three_files, cli, monkeypatch):
    kept = shutil.copytree(camp.drive, camp.root / "kept")

    def pull(recording, settings):
        with recording.path.open("rb+") as half_read:
            half_read.truncate(recording.path.stat().st_size * 3 // 4)
        three_files[2].unlink()

    with monkeypatch.context() as patch:
        patch.setattr(update, "track_recording", after_calls(1, update.track_recording, pull))
        pulled = cli("daily", camp.season, "--jobs", 1)
    assert pulled.status == 1 and three_files[1].name in pulled.err and three_files[2].name in pulled.err
    assert (camp.directions(), camp.seconds()) == (["up"], pytest.approx(20))
    shutil.copytree(kept, camp.drive, dirs_exist_ok=True)
    assert camp.update().tracked == 2


def test_another_copy_is_tried_when_one_cannot_be_read(camp, monkeypatch):
    path = camp.record(fish=[salmon()])
    shutil.copy(path, path.with_stem(f"{path.stem} - Copy"))
    track = update.track_recording
    monkeypatch.setattr(
        update, "track_recording", lambda r, *a, **k: no_space() if r.path.name == path.name else track(r, *a, **k)
    )
    assert [note.kind for note in camp.update().notes] == ["unreadable"]
    assert camp.directions() == ["up"]


def test_two_commands_at_once_track_each_file_once(camp, three_files):
    command = [sys.executable, "-m", "sonarmix", "daily", camp.season, "--jobs", "1", "--out"]
    runs = [subprocess.Popen([*command, camp.root / name], stdout=subprocess.DEVNULL) for name in "ab"]
    assert [run.wait() for run in runs] == [0, 0]
    records = [json.loads((camp.root / name / "run.json").read_bytes()) for name in "ab"]
    assert sorted(record["diagnostics"]["newly_tracked"] for record in records) == [0, 3]
    assert (camp.root / "a" / "inseason.csv").read_bytes() == (camp.root / "b" / "inseason.csv").read_bytes()


def test_edits_made_while_files_are_being_tracked_are_all_saved(camp, three_files):
    camp.update()
    page = camp.page()
    first = page.counted()[0]
    camp.configure(north="right")
    with ThreadPoolExecutor() as pool:
        tracking, flips = pool.submit(camp.update), 0
        while not tracking.done() or flips < 5:
            page.edit(first, "flip")
            flips += 1
    assert tracking.result().tracked == 3
    assert camp.sql("SELECT count(*) FROM edits") == [(flips,)]
