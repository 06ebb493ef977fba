"""Telling a sonar file's format and frame size from its first bytes, whichever of its headers survived."""

from collections.abc import Iterator
from io import FileIO
from pathlib import Path

import numpy as np

from sonarmix.errors import InputError
from sonarmix.recordings import aris, didson
from sonarmix.recordings.headers import MAGIC, Dialect, Fault, Headers, signature
from sonarmix.recordings.recording import MAX_FILE_BYTES, MAX_FRAMES, MAX_SAMPLES

_HEAD_BYTES = 2048
_TRIAL_FRAMES = 32


def _version(head: bytes) -> int | None:
    if len(head) > 3 and head.startswith(MAGIC):
        return head[3]
    # A recorder that is interrupted can leave the file header blank.
    return 5 if head[1036:1040] == MAGIC + b"\5" else None


def is_sonar_file(path: Path) -> bool:
    """Return whether a file begins as an ARIS or DIDSON recording does, whatever its name."""
    with path.open("rb") as handle:
        return _version(handle.read(_HEAD_BYTES)) is not None


def read_headers(handle: FileIO, dialect: Dialect, first: int, count: int) -> Headers:
    """Read frame headers without their pixels. Any past the end of the file come back blank."""
    size = dialect.frame_header.itemsize
    raw = np.zeros((count, size), np.uint8)
    for offset, row in zip(
        range(dialect.offset(first), dialect.offset(first + count), dialect.stride), raw, strict=True
    ):
        handle.seek(offset)
        handle.readinto(row.data)
    return raw.view(dialect.frame_header)[:, 0]


def _candidates(head: bytes, version: int) -> Iterator[tuple[type[Dialect], np.void, int, int]]:
    """Yield the format, file header, beams and samples that the file might have, the most trusted first."""
    head = head.ljust(_HEAD_BYTES, b"\0")
    if version == 5:
        header = np.frombuffer(head, aris.FILE_HEADER, 1)[0]
        frame = np.frombuffer(head, aris.FRAME_HEADER, 1, offset=1024)[0]
        yield aris.Aris, header, aris.BEAMS_BY_PING_MODE.get(int(frame["ping_mode"]), 0), int(frame["samples"])
        yield aris.Aris, header, int(header["beams"]), int(header["samples"])
    else:
        header = np.frombuffer(head, didson.FILE_HEADERS[version], 1)[0]
        yield didson.Didson, header, int(header["beams"]), int(header["samples"])
        for beams in didson.BEAMS[::-1]:
            yield didson.Didson, header, beams, didson.SAMPLES


def _sound_share(handle: FileIO, dialect: Dialect, size: int, min_frames: int) -> float:
    """Return the share of the first headers that lie where this frame size puts them; 0 if under `min_frames` do."""
    if size < dialect.offset(1):
        return 0.0
    begun = (size - dialect.offset(0) - dialect.frame_header.itemsize) // dialect.stride + 1
    headers = read_headers(handle, dialect, 0, min(begun, _TRIAL_FRAMES))
    sound = sum(dialect.window(fields) is not Fault.DAMAGED for fields in headers[dialect.window_fields].tolist())
    # One frame too many in the divisor, so that a size that is borne out many times beats one that fits once.
    return sound / (len(headers) + 1) if sound >= min_frames else 0.0


def _check_version(version: int | None, path: Path) -> int:
    if version is None:
        raise InputError("This is not an ARIS or DIDSON recording: it does not begin with DDF.", path, "byte 0")
    if version <= 2:
        cure = "Save it again as version 3 or 4 in the DIDSON software."
        raise InputError(f"DIDSON version {version} is too old to read reliably. {cure}", path, "byte 3")
    if version > 5:
        known = "Only DIDSON versions 3 and 4 and ARIS version 5 are read."
        raise InputError(f"Recording version {version} is unknown. {known}", path, "byte 3")
    return version


def find_dialect(handle: FileIO, size: int, path: Path) -> Dialect:
    """Return the format and frame size that best fit a file's headers, or raise `InputError`."""
    head = handle.read(_HEAD_BYTES)
    version = _check_version(_version(head), path)
    if size > MAX_FILE_BYTES:
        raise InputError(f"The file is over the limit of {MAX_FILE_BYTES >> 30} GB. Record shorter files.", path)
    candidates = list(_candidates(head, version))
    known_beams = aris.BEAMS_BY_PING_MODE.values() if version == 5 else didson.BEAMS
    possible = {
        rank: kind(header, beams, samples)
        for rank, (kind, header, beams, samples) in enumerate(candidates)
        if beams in known_beams and 2 <= samples <= MAX_SAMPLES
    }
    # Any size puts the first header in the right place, so a second choice must be borne out by two.
    shares = {rank: _sound_share(handle, dialect, size, 2 if rank else 1) for rank, dialect in possible.items()}
    if not any(shares.values()):
        raise _no_frames(path, size, possible.get(0), max(samples for *_, samples in candidates))
    dialect = possible[max(shares, key=shares.__getitem__)]
    if size >= dialect.offset(MAX_FRAMES + 1):
        raise InputError(f"The file is over the limit of {MAX_FRAMES:,} frames. Record shorter files.", path)
    return dialect


def _no_frames(path: Path, size: int, stated: Dialect | None, claimed_samples: int) -> InputError:
    """Return the error that best explains why no frame was found."""
    cure = "Copy it again from the sonar's computer, or leave it out."
    if claimed_samples > MAX_SAMPLES:
        cause = f"It claims {claimed_samples:,} samples a beam, and the limit is {MAX_SAMPLES:,}"
        return InputError(f"{cause}: the file is damaged. {cure}", path, "header")
    if size < (stated.offset(1) if stated else _HEAD_BYTES):
        return InputError(f"The recording is cut short before its first whole frame. {cure}", path, f"byte {size}")
    return InputError(f"The frame headers are damaged, so no frame can be found. {cure}", path, "frame 0")


def is_blank(header: np.void) -> bool:
    """Return whether a file header was never filled in."""
    return int(header["signature"]) not in map(signature, (3, 4, 5))
