"""Reading ahead, with every drive taken to be slow and chunks that end in mid-frame."""

import threading
from io import FileIO

import numpy as np
import pytest

from sonarmix.errors import InputError
from sonarmix.recordings import open_recording, read_ahead
from sonarmix.recordings import recording as recording_module
from tests.recordings.files import aris_bytes, picture, read_all, steady

CHUNK_BYTES, FRAMES = 3001, 60


class Drive:
    """Notes how far each file has been read ahead, and fails beyond `sound_bytes`."""

    def __init__(self):
        self.reached, self.sound_bytes, self.moved = {}, np.inf, threading.Condition()

    def file_type(drive):
        class Watched(FileIO):
            def readinto(self, buffer):
                if self.tell() > drive.sound_bytes:
                    raise OSError(5, "Input/output error")
                count = super().readinto(buffer)
                with drive.moved:
                    drive.reached[self.name] = self.tell()
                    drive.moved.notify_all()
                return count

        return Watched

    def reaches(self, path, byte):
        with self.moved:
            return self.moved.wait_for(lambda: self.reached.get(path, 0) >= byte, timeout=60)


@pytest.fixture
def drive(monkeypatch):
    drive = Drive()
    monkeypatch.setattr(read_ahead, "FileIO", drive.file_type())
    monkeypatch.setattr(read_ahead, "CHUNK_BYTES", CHUNK_BYTES)
    monkeypatch.setattr(read_ahead, "_GRACE_S", -1)
    monkeypatch.setattr(recording_module, "BLOCK_BYTES", 1000)
    before = set(threading.enumerate())
    yield drive
    assert set(threading.enumerate()) <= before


@pytest.fixture
def paths(tmp_path):
    for name in "abc":
        (tmp_path / name).write_bytes(aris_bytes(steady(FRAMES)))
    return [tmp_path / name for name in "abc"]


def is_whole(path, start=0):
    return np.array_equal(read_all(open_recording(path), start)[2], [picture(at) for at in range(start, FRAMES)])


@pytest.mark.parametrize("start", [0, 7])
def test_frames_read_ahead_are_the_files_own(drive, paths, start):
    assert is_whole(paths[0], start)


def test_reading_goes_on_while_a_block_is_in_use_but_only_so_far(drive, paths):
    blocks = open_recording(paths[0]).blocks()
    next(blocks)
    limit = 1024 + 1984 + read_ahead.MAX_CHUNKS * CHUNK_BYTES
    assert drive.reaches(paths[0], limit)
    blocks.close()
    assert drive.reached[paths[0]] == limit


def test_the_next_file_is_begun_before_its_turn_and_read_again_if_it_changes(drive, paths):
    with read_ahead.read_in_turn(paths):
        assert is_whole(paths[0]) and drive.reaches(paths[1], CHUNK_BYTES)
        assert is_whole(paths[1]) and drive.reaches(paths[2], read_ahead.MAX_CHUNKS * CHUNK_BYTES)
        paths[2].write_bytes(aris_bytes(steady(30, start_s=100)))
        assert read_all(open_recording(paths[2]))[1] == pytest.approx(steady(30, start_s=100))


def test_a_failing_drive_or_a_shrinking_file_is_reported_by_the_reader(drive, paths):
    recording = open_recording(paths[0])
    paths[0].write_bytes(aris_bytes(steady(40)))
    with pytest.raises(InputError, match="became shorter"):
        read_all(recording)
    drive.sound_bytes = 50_000
    with pytest.raises(OSError, match="Input/output"):
        read_all(open_recording(paths[1]))
