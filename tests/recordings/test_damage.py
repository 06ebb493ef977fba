import tracemalloc

import pytest

from sonarmix.errors import InputError
from sonarmix.recordings import layout, open_recording
from tests.recordings.files import aris_bytes, didson_bytes, read_all, spans_s, steady, warnings

STRIDE = 1024 + 20 * 48


def test_a_partial_last_frame_is_dropped_and_reported(opened):
    recording = opened(aris_bytes(steady(10))[:-100])
    assert read_all(recording)[0] == list(range(9))
    assert spans_s(recording) == [[0, 1.8]]
    assert "1 partial frame was dropped" in warnings(recording)


@pytest.mark.parametrize("damaged", [0, 4, 9])
@pytest.mark.parametrize("field", [{12: ("I", 7)}, {436: ("I", 13)}, {468: ("I", 2**31)}, {464: ("f", float("nan"))}])
def test_a_damaged_frame_costs_only_itself(opened, damaged, field):
    recording = opened(aris_bytes(steady(10), some={damaged: field}))
    numbers, seconds, _ = read_all(recording)
    assert numbers == [number for number in range(10) if number != damaged]
    assert seconds == pytest.approx([number / 5 for number in numbers])
    assert recording.info()["dropped_frames"] == 1
    assert f"frame {damaged}: 1 of 10 frames were dropped" in warnings(recording)


def test_a_tail_of_zeros_is_not_covered_time(opened):
    recording = opened(aris_bytes(steady(10)) + bytes(50 * STRIDE))
    assert spans_s(recording) == [[0, 2]]
    assert "50 of 60 frames were dropped" in warnings(recording)


@pytest.mark.parametrize(
    "header",
    [
        {4: ("I", 0), 16: ("I", 0), 24: ("I", 0)},
        {0: ("I", 0), 4: ("I", 0), 16: ("I", 0), 24: ("I", 0)},
        {4: ("I", 2**32 - 1)},
        {16: ("I", 96), 24: ("I", 2**31)},
        {352: ("I", 5881), 356: ("I", 2**32 - 1)},
    ],
)
def test_a_wrong_file_header_loses_no_frames(opened, header):
    assert read_all(opened(aris_bytes(steady(6), header=header)))[0] == list(range(6))


@pytest.mark.parametrize("beams", [48, 96])
def test_a_didson_header_with_no_frame_size_loses_no_frames(opened, beams):
    recording = opened(didson_bytes(steady(6), beams=beams, header={4: ("I", 0), 16: ("I", 0), 24: ("I", 0)}))
    assert read_all(recording)[2].shape == (6, 512, beams)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"Date,Count\n" * 500, "not an ARIS or DIDSON recording"),
        (aris_bytes([]), "cut short before its first whole frame"),
        (aris_bytes(steady(1))[:-1], "cut short before its first whole frame"),
        (aris_bytes(steady(3), every={12: ("I", 0)}), "frame headers are damaged"),
        (aris_bytes(steady(3), every={456: ("I", 0)}), "not transmitting"),
        (b"DDF\6" + bytes(9000), "version 6 is unknown"),
        *((b"DDF" + bytes([old]) + bytes(60_000), f"DIDSON version {old} is too old") for old in (0, 1, 2)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_file_is_refused_with_its_name_and_the_cause(cli, tmp_path, content, cause):
    (tmp_path / "bad.aris").write_bytes(content)
    run = cli("info", tmp_path / "bad.aris", "--json")
    assert (run.status, run.out) == (2, "")
    assert "bad.aris" in run.err
    assert cause in run.err


def test_a_header_that_claims_billions_of_samples_allocates_nothing(opened):
    content = aris_bytes(steady(2), header={24: ("I", 2**31)}, every={468: ("I", 2**31)})
    tracemalloc.start()
    with pytest.raises(InputError, match="2,147,483,648 samples a beam, and the limit is 16,384"):
        opened(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000


@pytest.mark.parametrize(("limit", "value"), [("MAX_FRAMES", 5), ("MAX_FILE_BYTES", 1024 + 5 * STRIDE)])
def test_a_file_past_a_limit_is_refused(opened, monkeypatch, limit, value):
    monkeypatch.setattr(layout, limit, value)
    assert opened(aris_bytes(steady(5))).frames == 5
    with pytest.raises(InputError, match="over the limit"):
        opened(aris_bytes(steady(6)))


def test_a_file_that_shrinks_under_the_reader_is_an_error_not_stale_frames(opened):
    recording = opened(aris_bytes(steady(10)))
    recording.path.write_bytes(aris_bytes(steady(4)))
    with pytest.raises(InputError, match="became shorter"):
        read_all(recording)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.aris: There is no such file"):
        open_recording(tmp_path / "gone.aris")
