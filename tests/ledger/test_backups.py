import errno
import random
import shutil
import zipfile
from datetime import date, timedelta
from types import SimpleNamespace

import psutil
import pytest

from sonarmix.errors import InputError
from sonarmix.ledger import backups, concerns
from sonarmix.ledger.database import Ledger, Unsound
from tests.paper_camp import at

REVIEWED = ["down", "up", "up", "up", "up"]


def codes(camp):
    return [note.code for note in camp.update().notes if note.kind == "warning"]


def zips(camp):
    return sorted(camp.ledger.backups.glob("*.zip"), key=lambda path: int(path.stem.split("no")[1]))


def rewritten(change):
    return lambda camp: camp.ledger.path.write_bytes(change(camp.ledger.path.read_bytes()))


LOSSES = {
    "emptied": rewritten(lambda content: b""),
    "zeros": rewritten(lambda content: bytes(len(content))),
    "cut short": rewritten(lambda content: content[: len(content) // 2]),
    "a lost page": rewritten(lambda content: content[:4096] + bytes(4096) + content[8192:]),
    "missing": lambda camp: camp.ledger.path.unlink(),
    "rows deleted": lambda camp: [camp.sql(f"DELETE FROM {table}") for table in ("edits", "fish", "recordings")],
    "a table dropped": lambda camp: camp.sql("DROP TABLE edits"),
    "a garbled edit": lambda camp: camp.sql('UPDATE edits SET changes = \'{"1": {"verd\''),
    "a garbled fish": lambda camp: camp.sql("UPDATE fish SET points = x'010203'"),
    "a garbled time": lambda camp: camp.sql("UPDATE recordings SET start = '2O24'"),
    "a fish gone": lambda camp: camp.sql("DELETE FROM fish WHERE edited"),
}


@pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)
def test_a_lost_ledger_is_refused_and_one_command_brings_back_every_edit(reviewed, cli, loss):
    edits = reviewed.sql("SELECT action, changes, initials, time, uid FROM edits")
    reviewed.unplug()
    loss(reviewed)
    left = reviewed.ledger.path.read_bytes() if reviewed.ledger.path.exists() else None
    refused = cli("daily", reviewed.season)
    assert refused.status == 2 and "sonarmix restore" in refused.err and not (reviewed.out / "message.txt").exists()
    for other_reader in (reviewed.tracked, reviewed.after_season):
        with pytest.raises(Unsound):
            other_reader()
    assert cli("restore", reviewed.season).status == 0
    assert reviewed.directions() == REVIEWED and codes(reviewed) == []
    assert reviewed.sql("SELECT action, changes, initials, time, uid FROM edits") == edits
    kept = [path.read_bytes() for path in reviewed.season.parent.glob("set-aside-*/ledger.sqlite")]
    assert kept == ([] if left is None else [left])


def test_random_damage_gives_a_count_or_a_message_but_never_a_traceback(reviewed):
    sound, chance, refused = reviewed.ledger.path.read_bytes(), random.Random(0), 0
    used = [at for at, byte in enumerate(sound) if byte]
    for _ in range(40):
        damaged = bytearray(sound)
        for place in chance.sample(used, 3):
            damaged[place] ^= 1 << chance.randrange(8)
        reviewed.ledger.path.write_bytes(damaged)
        try:
            reviewed.update()
            reviewed.tracked()
        except InputError:
            refused += 1
    assert refused > 0


def test_a_bug_is_not_blamed_on_a_sound_ledger(reviewed):
    with pytest.raises(KeyError), reviewed.ledger.reading():
        raise KeyError("a bug")


def test_a_restore_has_undos_and_files_tracked_and_edited_since_the_backup(reviewed, cli, monkeypatch):
    monkeypatch.setattr(backups, "_pause_s", lambda ledger: 3600)
    reviewed.file("north", at(hour=2), up=2)
    reviewed.update()
    page = reviewed.page()
    page.post("undo")
    page.edit(page.counted()[-1], "flip")
    reviewed.unplug()
    reviewed.ledger.path.unlink()
    assert len(zips(reviewed)) == 1 and cli("restore", reviewed.season.parent).status == 0
    assert reviewed.directions() == ["up"] * 6 + ["down"]


@pytest.mark.parametrize("spoilt", [1, 2])
def test_a_damaged_backup_is_passed_over_with_a_warning(reviewed, cli, spoilt):
    reviewed.update()
    for path in zips(reviewed)[-spoilt:]:
        content = path.read_bytes()
        path.write_bytes(content[:200] + bytes(50) + content[250:])
    reviewed.ledger.path.write_bytes(b"")
    done = cli("restore", reviewed.season)
    assert (done.status, done.err.count("passed over")) == (0, spoilt)
    reviewed.update()
    assert reviewed.directions() == REVIEWED


def test_an_older_copy_put_in_the_ledgers_place_is_noticed_and_mended(reviewed, cli):
    older = reviewed.ledger.path.read_bytes()
    page = reviewed.page()
    page.edit(page.counted()[-1], "reject")
    reviewed.ledger.path.write_bytes(older)
    page.edit(page.counted()[0], "flip")
    assert codes(reviewed) == ["ledger-lacks-edits"]
    assert "The ledger is sound" in cli("restore", reviewed.season).out
    assert (reviewed.directions(), codes(reviewed)) == (["down", "down", "up", "up"], [])


def test_backups_thin_to_the_first_the_last_days_and_one_a_week(reviewed, monkeypatch):
    first = zips(reviewed)[0]
    for day in [*range(16), 15, 15]:
        today = date(2024, 7, 1) + timedelta(days=day)
        monkeypatch.setattr(backups, "date", SimpleNamespace(today=lambda d=today: d, fromisoformat=date.fromisoformat))
        reviewed.sql(f"INSERT INTO copies VALUES ('{random.random()}', 1)")
        backups.back_up_if_changed(reviewed.ledger)
    backups.back_up_if_changed(reviewed.ledger)
    kept = ["07-07-no8", "07-14-no15", "07-15-no16", "07-16-no18", "07-16-no19"]
    assert [path.name for path in zips(reviewed)] == [first.name, *(f"ledger-2024-{name}.zip" for name in kept)]


def test_a_damaged_ledger_never_becomes_a_backup(reviewed):
    before = zips(reviewed)
    LOSSES["a garbled fish"](reviewed)
    with pytest.raises(Unsound, match="sonarmix restore"):
        backups.back_up_if_changed(reviewed.ledger)
    assert zips(reviewed) == before


def test_a_backup_that_cannot_be_made_warns_and_stops_neither_edits_nor_the_count(reviewed):
    shutil.rmtree(reviewed.ledger.backups)
    reviewed.ledger.backups.write_text("in the way")
    page = reviewed.page()
    page.edit(page.counted()[-1], "reject")
    assert (codes(reviewed), reviewed.directions()) == (["backup-failed"], REVIEWED[:-1])


def test_a_damaged_file_of_recent_edits_is_begun_again(reviewed, cli):
    reviewed.ledger.recent_edits()[0].path.write_bytes(b"")
    page = reviewed.page()
    page.edit(page.counted()[0], "reject")
    reviewed.ledger.path.unlink()
    cli("restore", reviewed.season)
    assert reviewed.directions() == REVIEWED[:-1]


def test_the_daily_copy_is_one_file_that_makes_the_season_again_on_a_new_laptop(reviewed, cli, monkeypatch):
    folder, stick = reviewed.season.parent, reviewed.root / "stick"
    (folder / "counts").mkdir()
    (folder / "counts" / "tower.csv").write_text("date,hour,count\n")
    reviewed.rewrite("goal =", 'tower.chinook = "counts/tower.csv"\ngoal =')
    (reviewed.ledger.clips / "20240715-000000-0123abcd").mkdir(parents=True)
    (reviewed.ledger.clips / "20240715-000000-0123abcd" / "track-1.h5").write_bytes(bytes(1000))
    assert cli("backup", reviewed.season, stick).status == 2
    stick.mkdir()
    monkeypatch.setattr("typer.prompt", lambda _: f' "{stick}" ')
    assert "the season's own drive" in cli("backup", reviewed.season).err
    (copy,) = stick.iterdir()
    with zipfile.ZipFile(copy) as archive:
        assert sorted(archive.namelist()) == ["counts/tower.csv", "ledger.sqlite", "season.toml"]
    shutil.rmtree(folder)
    assert cli("restore", folder, copy).status == 0
    assert (folder / "counts" / "tower.csv").exists() and reviewed.directions() == REVIEWED


def test_with_no_backup_a_new_ledger_must_be_asked_for_and_unknown_media_stay(reviewed, cli):
    clip = reviewed.ledger.clips / "20240715-000000-0123abcd" / "track-1.h5"
    clip.parent.mkdir(parents=True)
    clip.write_bytes(b"frames")
    shutil.rmtree(reviewed.ledger.backups)
    reviewed.ledger.path.rename(reviewed.root / "aside.sqlite")
    assert "--start-anew" in cli("daily", reviewed.season).err
    assert "no sound backup" in cli("restore", reviewed.season).err
    assert cli("restore", reviewed.season, "--start-anew").status == 0
    reviewed.update()
    assert reviewed.directions() == ["up"] * 6 and clip.read_bytes() == b"frames"
    cli("merge", reviewed.season, reviewed.root / "aside.sqlite")
    assert reviewed.directions() == REVIEWED


def test_a_ledger_of_a_newer_release_is_not_taken_for_damaged(reviewed, cli):
    reviewed.sql("PRAGMA user_version = 3")
    done = cli("restore", reviewed.season)
    assert done.status == 2 and "newer sonarmix" in done.err and reviewed.sql("PRAGMA user_version") == [(3,)]


def test_a_ledger_is_made_on_a_drive_that_has_no_links(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr("pathlib.Path.hardlink_to", refuse)
    with Ledger(tmp_path / "ledger.sqlite").writing() as db:
        assert db.execute("SELECT count(*) FROM edits").fetchone()[0] == 0
    assert [path.name for path in tmp_path.iterdir()] == ["ledger.sqlite"]


@pytest.mark.parametrize(
    "name",
    [
        "ledger (Anna's conflicted copy 2024-07-16).sqlite",
        "ledger-CAMP-LAPTOP.sqlite",
        "ledger.sync-conflict-20240716-081500-ABCDEFG.sqlite",
        "Copy of ledger.sqlite",
    ],
)
def test_a_conflict_copy_is_warned_of_until_it_is_merged(reviewed, second_laptop, cli, name):
    other = second_laptop(reviewed)
    page = other.page()
    page.edit(page.counted()[-1], "reject")
    copy = shutil.copy(other.ledger.path, reviewed.season.with_name(name))
    (warning,) = (note for note in reviewed.update().notes if note.kind == "warning")
    assert (warning.code, warning.file) == ("ledger-conflict-copy", str(copy)) and "leaves out (1)" in warning.message
    assert "ledger-conflict-copy" in [note.code for note in reviewed.after_season()["Salcha", "north"].notes]
    cli("merge", reviewed.season, copy)
    assert (codes(reviewed), reviewed.directions()) == ([], REVIEWED[:-1])


def test_a_conflict_copy_of_a_sheet_is_warned_of(reviewed):
    reviewed.season.with_name("tower-salcha (conflicted copy).xlsx").touch()
    assert codes(reviewed) == ["conflict-copy"]


@pytest.mark.parametrize(
    ("real", "system", "shared"),
    [
        (r"\\office\fish\salcha", "ext4", True),
        (r"\\?\UNC\office\fish\salcha", "ext4", True),
        (r"\\?\C:\salcha", "ext4", False),
        (r"C:\salcha", "ext4", False),
        ("/mnt/office/salcha", "cifs", True),
        ("/mnt/office/salcha", "nfs4", True),
        ("/mnt/office/usb/salcha", "nfs4", False),
        ("/mnt/office-usb/salcha", "nfs4", False),
    ],
)
def test_a_network_share_is_told_from_a_local_drive(tmp_path, monkeypatch, real, system, shared):
    mounts = {"/": "ext4", "/mnt/office": system, "/mnt/office/usb": "exfat"}
    listed = [SimpleNamespace(mountpoint=point, fstype=kind) for point, kind in mounts.items()]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: listed)
    monkeypatch.setattr(concerns, "os", SimpleNamespace(name="posix", path=SimpleNamespace(realpath=lambda _: real)))
    ledger = Ledger(tmp_path / "ledger.sqlite")
    ledger.create()
    assert [note.code for note in concerns.concerns(ledger)] == ["ledger-on-network-share"] * shared


def test_a_season_file_that_a_power_cut_emptied_comes_back_too(reviewed, cli):
    text = reviewed.season.read_bytes()
    reviewed.season.write_bytes(b"")
    assert cli("restore", reviewed.season).status == 0 and reviewed.season.read_bytes() == text
