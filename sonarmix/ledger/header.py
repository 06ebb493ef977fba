"""A tracked recording's header as plain values. Both stores use this, so neither lists the header's fields."""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from datetime import datetime
from functools import cache
from typing import Any

from sonarmix.tracking.recording import TRACK_FIELDS, TrackedRecording

_HEADER_TYPES: dict[str, Any] = {
    field.name: field.type for field in fields(TrackedRecording) if field.name not in TRACK_FIELDS
}


def iso(time: datetime) -> str:
    """Return a time as text of fixed width, which therefore sorts as times do."""
    return time.isoformat(timespec="microseconds")


def to_json(value: object) -> str:
    """Return compact JSON on one line. Times become text, and dataclasses become objects."""
    return json.dumps(value, default=lambda v: iso(v) if isinstance(v, datetime) else asdict(v), separators=(",", ":"))


def header_of(tracked: TrackedRecording) -> dict[str, Any]:
    """Return every field but the tracks, by name."""
    return {name: getattr(tracked, name) for name in _HEADER_TYPES}


def from_header(record: Mapping[str, Any]) -> TrackedRecording:
    """Return a recording with no tracks, from a header read back from JSON. Other keys are ignored.

    Raises `ValueError` for a value of the wrong kind, and `TypeError` if a field with no default is absent.
    """
    return TrackedRecording(**{name: read(record[name]) for name, read in _readers().items() if name in record})


@cache
def _readers() -> dict[str, Any]:
    from pydantic import TypeAdapter  # Slow to import, and `track`'s workers read nothing back.

    return {name: TypeAdapter(kind).validate_python for name, kind in _HEADER_TYPES.items()}
