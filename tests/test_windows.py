"""What differs on Windows. These run everywhere: where another system lacks the behaviour, it is imitated."""

import errno
import os
import re
import shutil
import subprocess
import sys
import threading
import urllib.request
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import sonarmix
from sonarmix import errors, output
from sonarmix.ledger import scan, update
from tests.camp import Camp, salmon
from tests.paper_camp import at

WINDOWS = os.name == "nt"
AWKWARD = "Rivière Noire (100% & #2) ŋ"
IN_THIS_CHECKOUT = os.environ | {"PYTHONPATH": str(Path(sonarmix.__file__).parents[1])}


@contextmanager
def held_open(path, *, others_may_read=True):
    """Hold a file for writing, as Excel and the sonar's program do: nobody else may write, rename or delete it."""
    if WINDOWS:
        import _winapi

        access = _winapi.GENERIC_READ | _winapi.GENERIC_WRITE
        handle = _winapi.CreateFile(str(path), access, int(others_may_read), 0, _winapi.OPEN_EXISTING, 0, 0)
        try:
            yield
        finally:
            _winapi.CloseHandle(handle)
        return

    def refusing(function):
        def checked(*arguments, **keywords):
            if path in [argument.resolve() for argument in arguments]:
                raise PermissionError(errno.EACCES, "Permission denied", str(path))
            return function(*arguments, **keywords)

        return checked

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "replace", refusing(Path.replace))
        if not others_may_read:
            patch.setattr(scan, "open_recording", refusing(scan.open_recording))
        yield


def test_a_result_open_in_excel_is_named_and_the_others_are_written(paper, cli):
    paper.file("north", at())
    cli("daily", paper.season)
    before = {name: (paper.out / name).read_bytes() for name in ("inseason.xlsx", "run.json")}
    paper.file("north", at(hour=1))
    with held_open(paper.out / "inseason.xlsx"):
        done = cli("daily", paper.season)
    assert done.status == 2 and "inseason.xlsx: It is NOT up to date" in done.err
    assert [(paper.out / name).read_bytes() == content for name, content in before.items()] == [True, False]
    assert not list(paper.out.glob(".partial-*"))


def test_a_file_that_a_virus_scanner_holds_for_a_moment_is_still_replaced(tmp_path, monkeypatch):
    path, holding, let_go = tmp_path / "message.txt", held_open(tmp_path / "message.txt"), threading.Event()
    path.write_text("old")
    holding.__enter__()
    monkeypatch.setattr(output, "_RETRY_AFTER_S", (0.01,))
    monkeypatch.setattr(output, "time", SimpleNamespace(sleep=lambda _: [holding.__exit__(*[None] * 3), let_go.set()]))
    output.write_text("new", path)
    assert let_go.is_set() and path.read_text() == "new"


def test_a_form_open_in_excel_is_read_and_backed_up_without_its_lock_file(paper, cli):
    paper.rewrite("goal =", 'tower.form = "tower.xlsx"\ngoal =')
    assert cli("init", paper.season.parent).status == 0
    paper.file("north", at())
    paper.season.with_name("~$tower.xlsx").write_bytes(b"\x04Anna")
    with held_open(paper.season.with_name("tower.xlsx")):
        assert cli("daily", paper.season).status == 0
    shutil.unpack_archive(next(paper.ledger.backups.glob("*.zip")), paper.root / "unpacked")
    assert {path.name for path in (paper.root / "unpacked").iterdir()} == {"ledger.sqlite", "season.toml", "tower.xlsx"}


@pytest.mark.parametrize("others_may_read", [True, False])
def test_a_recording_that_the_sonar_holds_is_tracked_as_soon_as_it_can_be_read(paper, others_may_read):
    path = paper.file("north", at())
    with held_open(path, others_may_read=others_may_read):
        first = paper.update()
    assert (first.tracked, [note.kind for note in first.notes]) == ((1, []) if others_may_read else (0, ["unreadable"]))
    paper.update()
    assert paper.directions() == ["up"]


def test_a_drive_is_followed_to_another_letter_but_a_strangers_is_not(paper, monkeypatch):
    north = paper.file("north", at()).parent
    paper.update()
    free = next(letter for letter in "QRSTUV" if not Path(f"{letter}:/").exists())
    paper.rewrite('"../drive/north"', f"'{Path(f'{free}:/', *north.parts[1:])}'")
    if not WINDOWS:
        monkeypatch.setattr(scan, "_on_other_drives", lambda folder: [north])
    paper.file("north", at(hour=1))
    moved = paper.update()
    assert (moved.tracked, [note.code for note in moved.notes]) == (1, ["recordings-drive-letter-changed"])
    paper.unplug()
    paper.file("north", at(hour=2))
    (warning,) = paper.update().notes
    assert warning.code == "recordings-folder-absent" and f"If it is now {north}," in warning.message
    assert paper.directions() == ["up", "up"]


@pytest.mark.parametrize("folder", [AWKWARD, "/".join(["a long name " * 5 + "x"] * 4)], ids=["accents", "long"])
def test_a_morning_works_in_an_awkward_folder(tmp_path, cli, folder):
    """Windows itself needs long paths turned on for the second."""
    (tmp_path / folder).mkdir(parents=True)
    camp = Camp(tmp_path / folder)
    camp.record(fish=[salmon()], seconds=14)
    assert cli("daily", camp.season, "--jobs", 1).status == 0
    page = camp.page()
    fish = page.counted()[0]
    page.edit(fish, "flip")
    shutil.rmtree(camp.drive)
    camp.ledger.path.unlink()
    assert cli("restore", camp.season).status == 0 and camp.directions() == ["down"]
    assert page.get(f"recordings/{fish['recording']}/clip?fish={fish['id']}")["images"]


def test_a_path_too_long_for_windows_is_called_that(paper, cli, monkeypatch):
    def not_found(job):
        raise FileNotFoundError(errno.ENOENT, "No such file or directory", str(paper.drive / ("x" * 250)))

    paper.file("north", at())
    monkeypatch.setattr(errors, "os", SimpleNamespace(name="nt"))
    monkeypatch.setattr(update, "_track", not_found)
    assert "too long for Windows" in cli("daily", paper.season).err
    assert errors.long_path_cure("/salcha/ledger.sqlite") == ""


def test_ctrl_c_keeps_finished_work_and_shows_no_traceback(paper, cli, monkeypatch):
    def interrupted(job):
        if job.path.name == second.name:
            raise KeyboardInterrupt
        return paper._track(job)

    paper.file("north", at())
    second = paper.file("north", at(hour=1))
    with monkeypatch.context() as patch:
        patch.setattr(update, "_track", interrupted)
        stopped = cli("daily", paper.season)
    assert stopped.status == 130 and "Traceback" not in stopped.err
    assert paper.directions() == ["up"] and paper.update().tracked == 1


def launched(folder, name):
    """The command line of a double click on a launcher."""
    return f'cmd /s /c ""{folder / name}.bat"{{}}"' if WINDOWS else f"'{folder / name}.sh'{{}}"


@pytest.fixture
def moved_season(paper, cli):
    """A folder that `init` wrote, and that was then moved to an awkward place."""
    assert cli("init", paper.season.parent).status == 0
    return paper.season.parent.rename(paper.root / AWKWARD)


def test_the_launcher_serves_its_own_season_from_any_working_folder(moved_season):
    command = launched(moved_season, "Open sonarmix").format(" --port 0 --no-browser")
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "env": IN_THIS_CHECKOUT, "shell": not WINDOWS}
    with subprocess.Popen(command, cwd=moved_season.anchor, **options) as launcher:
        try:
            address = re.search(r"http://\S+/", launcher.stdout.readline().decode())[0]
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
                assert b"<html" in page.read()
        finally:
            for process in psutil.Process(launcher.pid).children(recursive=True):
                process.kill()
            launcher.kill()


def test_the_copy_launcher_asks_for_a_drive_on_a_console_with_an_old_code_page(moved_season, tmp_path):
    done = subprocess.run(
        launched(moved_season, "Copy to second drive").format(""),
        input=b"drive\n\n",
        cwd=tmp_path,
        env=IN_THIS_CHECKOUT | {"PYTHONIOENCODING": "cp437"},
        shell=not WINDOWS,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert "Rivière Noire (100% & #2) \\u014b" in done.stdout.decode("cp437")
    assert len(list((tmp_path / "drive").glob(f"{AWKWARD}-*.zip"))) == 1


def test_windows_launchers_are_written_on_every_system_with_its_line_ends(moved_season):
    batch = (moved_season / "Open sonarmix.bat").read_bytes()
    assert batch.count(b"\n") == batch.count(b"\r\n") and batch.startswith(b"@echo off")
    assert (sys.executable.encode() in batch) == WINDOWS
