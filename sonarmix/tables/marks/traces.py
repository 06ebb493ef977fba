"""ARISFish's XML: the line that was traced along each fish. It has no directions and no times of its own."""

import math
from datetime import datetime
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring

from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.tables.marks.clock import named_start
from sonarmix.tables.marks.data import Mark, MarkedFile
from sonarmix.tables.marks.rows import Stated, set_aim
from sonarmix.tables.reading.source import MAX_ROWS, refuse_beyond

ROOT, FISH, NODE = "MarkedFishMeasurements", "MarkedFishMeasurement", "FishMeasureNode"


def is_xml(text: str) -> bool:
    """Return whether a file's text starts as XML does."""
    return text[:1000].lstrip().startswith(("<?xml", f"<{ROOT}"))


def read_traces(text: str, file: str) -> tuple[list[MarkedFile], list[Note]]:
    """Read ARISFish's XML into a list of its one recording, which carries any notes itself.

    `Start`, `End`, `Time` and `Direction` are attributes that only sonarmix's own export adds.
    """
    refuse_beyond(text.count("<"), MAX_ROWS, "elements", file)
    try:
        root = fromstring(text.strip(), forbid_dtd=True)
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"it is not whole, plain XML ({error}). Export it again.", file) from None
    if root.tag.rpartition("}")[2] != ROOT:
        raise InputError(f"it is not ARISFish's XML, whose root is {ROOT}. Check that it is the right file.", file)
    found = MarkedFile(file, None, None, file)
    set_aim(found, Stated(file))
    place = ""
    try:
        found.start, found.end = _time(root, "Start") or named_start(found.source), _time(root, "End")
        for number, fish in enumerate(root.findall(f"{{*}}{FISH}"), 1):
            place = f"fish {number}"
            if found.start:
                found.marks.append(_mark(fish, found.start, place))
    except (KeyError, ValueError) as error:
        raise InputError(f"an attribute is missing or wrong ({error}). Export it again.", file, place) from None
    found.timeless = found.traces_only = "Start" not in root.attrib
    if found.traces_only:
        message = (
            "ARISFish's XML lists only fish that were traced, with no direction or time, so each is counted as "
            "upstream at the file's start. Put the text export beside it for a true count. It states no "
            "length either, so it counts as 20 minutes unless the station has `marks_minutes`."
        )
        found.notes.append(Note("warning", message, file, code="marks-from-traces-only"))
    return [found], []


def _time(element: Element, name: str) -> datetime | None:
    if name not in element.attrib:
        return None
    time = datetime.fromisoformat(element.attrib[name])
    if time.tzinfo or not 1900 <= time.year <= 2200:
        raise ValueError(name)
    return time


def _number(element: Element, name: str) -> float:
    value = float(element.attrib[name].replace(",", "."))
    if not abs(value) < 1e9:
        raise ValueError(name)
    return value


def _mark(fish: Element, start: datetime, place: str) -> Mark:
    """Return a traced fish as a mark at the mean of its nodes. The last node holds the whole length, in cm."""
    time, frame = _time(fish, "Time") or start, int(_number(fish, "FrameIndex"))
    direction = fish.get("Direction", "up")
    if direction not in ("up", "down", "none"):
        raise ValueError("Direction")
    nodes = fish.findall(f".//{{*}}{NODE}")
    if not nodes:
        return Mark(time, frame, direction, None, None, None, place)
    x_m, y_m = (sum(_number(node, name) for node in nodes) / len(nodes) for name in ("WorldPointX", "WorldPointY"))
    sonar_mm = round(10 * _number(nodes[-1], "Length"), 6)
    return Mark(time, frame, direction, math.hypot(x_m, y_m), math.degrees(math.atan2(x_m, y_m)), sonar_mm, place)
