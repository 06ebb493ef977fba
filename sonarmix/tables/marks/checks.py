"""Sense checks on one station's marks, whatever format they came in."""

from datetime import timedelta

from sonarmix.notes import Note
from sonarmix.tables.marks.data import Mark, MarkedFile, Marks
from sonarmix.tables.reading.dates import Window
from sonarmix.tables.reading.fields import MAX_SALMON_MM, describe_odd_length
from sonarmix.tables.reading.source import MAX_ROWS, fold, refuse_beyond

# Outside these a length is a slip of unit or of the mouse, and no sonar target.
_POSSIBLE_MM = (20, 3000)
_CLOCK_TOLERANCE = timedelta(minutes=1)
_ASSUMED_DURATION = timedelta(hours=2)
# Fish that come at random leave some files empty long before they leave this many with a single fish.
_SINGLES_WITHOUT_A_ZERO = 20


def check_marks(files: list[MarkedFile], window: Window | None, *, tallied: bool = False) -> Marks:
    """Return one station's recordings and fish, each once, with a note on all that is doubtful or left out.

    `window` is the season's first and last day, if known. The `files` are changed in place. A `tallied` station
    has its counts elsewhere, so its marks need not be complete.
    """
    notes: list[Note] = []
    kept = _each_recording_once([one for one in files if _in_season(one, window, notes)], notes)
    if kept:
        refuse_beyond(sum(mark.fish for one in kept for mark in one.marks), 2 * MAX_ROWS, "fish", kept[0].file)
    seen: dict[object, tuple[str, Mark]] = {}
    for one in kept:
        notes += one.notes
        one.marks = [_checked_mark(mark, one, notes) for mark in _each_mark_once(one, seen, notes)]
    undirected = [(one.file, mark.place) for one in kept for mark in one.marks if mark.direction == "none"]
    if undirected and not tallied:
        message = (
            f"marks with no direction are not counted: {len(undirected):,} at this station, the first of them here."
        )
        notes.append(Note("warning", message, *undirected[0], code="marks-without-direction"))
    return Marks.of(kept, notes + ([] if tallied else _warn_of_missing_zeros(kept)) + _warn_of_many_repeats(kept))


def _warn_of_many_repeats(files: list[MarkedFile]) -> list[Note]:
    """Return a warning if many marks stand for several fish.

    ARISFish's column N multiplies a mark. In a table made by hand, N may only number the rows.
    """
    marks = [(one.file, mark) for one in files for mark in one.marks]
    repeated = [(file, mark.place) for file, mark in marks if mark.fish > 1]
    if len(repeated) < max(3, len(marks) / 4):
        return []
    message = (
        f"the repeat count, N, makes {sum(mark.fish for _, mark in marks):,} fish of {len(marks):,} marks. "
        "If that column means something else, rename it."
    )
    return [Note("warning", message, *repeated[0], code="many-repeat-counts")]


def _warn_of_missing_zeros(files: list[MarkedFile]) -> list[Note]:
    """Return a warning if no recording is empty, though many have a single fish.

    If only the files with fish were saved, the quiet hours become missing and are expanded from the busy ones.
    """
    singles = sum(len(one.marks) == 1 for one in files)
    if singles < _SINGLES_WITHOUT_A_ZERO or not all(one.marks for one in files):
        return []
    message = (
        f"all {len(files):,} recordings of this station have fish, though {singles:,} have only one. If those with "
        "none were left out, the estimate is too high: give each its row, or its count file."
    )
    return [Note("warning", message, files[0].file, code="zero-counts-missing")]


def _in_season(one: MarkedFile, window: Window | None, notes: list[Note]) -> bool:
    """Return whether a recording has a start in the season's year. One outside the season's days is only noted."""
    if one.start is None:
        message = f'the file name "{one.source}" has no time and none is stated, so the file is left out.'
        message += " If such files are the empty ones, the estimate is too high: give each its date and start."
        notes.append(Note("warning", message, one.file, one.place, code="marked-file-without-time"))
        return False
    if window and not window[0].year <= one.start.year <= window[1].year:
        message = f"{one.start:%Y-%m-%d} is not in this season's year, so the file is left out."
        notes.append(Note("warning", message, one.file, one.place, code="marked-file-in-another-year"))
        return False
    if window and not window[0] <= one.start.date() <= window[1]:
        message = f"{one.start:%Y-%m-%d} is outside the season; this file's fish are in no total."
        one.notes.append(Note("check", message, one.file, one.place, code="marked-file-outside-season"))
    return True


def _each_recording_once(files: list[MarkedFile], notes: list[Note]) -> list[MarkedFile]:
    """Return one set of marks for each recording: text before XML, then the fullest.

    Adding up two people's marks of one recording, or two copies of them, would count its fish twice.
    """
    kept: dict[tuple[str, str, object], MarkedFile] = {}
    full = {fold(one.source) for one in files if not one.traces_only}
    for one in sorted(files, key=lambda one: (one.file.lower().endswith(".xml"), -len(one.marks))):
        # ARISFish saves its XML beside the text that holds the same fish.
        if one.traces_only and fold(one.source) in full:
            continue
        minute = one.start and one.start.replace(second=0, microsecond=0)
        first = kept.setdefault((fold(one.source), one.stratum, minute), one)
        if first is one:
            continue
        other = ", ".join(filter(None, (first.file, first.place)))
        if sorted(mark.direction for mark in one.marks) == sorted(mark.direction for mark in first.marks):
            notes.append(
                Note(
                    "left out",
                    f"this recording is also in {other}; it is used once.",
                    one.file,
                    one.place,
                    code="duplicate-marked-file",
                )
            )
        else:
            message = (
                f"this recording has {len(one.marks)} marks here and {len(first.marks)} other ones in {other}, which "
                "are used. Remove one set; or, if they are from two sonars, give each station a `match`."
            )
            notes.append(Note("warning", message, one.file, one.place, code="conflicting-marked-files"))
    return list(kept.values())


def _each_mark_once(one: MarkedFile, seen: dict[object, tuple[str, Mark]], notes: list[Note]) -> list[Mark]:
    """Return a recording's marks, less those already `seen`.

    Marks alike in everything are one, even under two file names, unless they have too little to tell fish apart.
    """
    kept = []
    for mark in one.marks:
        file, first = seen.setdefault((one.stratum, *mark[:6]), (one.file, mark))
        if first is mark or not (mark.range_m or mark.sonar_mm):
            kept.append(mark)
        else:
            other = first.place if file == one.file else f"{file}, {first.place}"
            notes.append(
                Note(
                    "left out",
                    f"the same mark is in {other}; it counts once.",
                    one.file,
                    mark.place,
                    code="duplicate-mark",
                )
            )
    return kept


def _checked_mark(mark: Mark, one: MarkedFile, notes: list[Note]) -> Mark:
    """Return the mark, without its length if that is impossible, and note what is odd about it."""

    def note(message: str, *, code: str) -> None:
        notes.append(Note("check", message, one.file, mark.place, code=code))

    if (
        one.start
        and not one.lengths_only
        and not one.start - _CLOCK_TOLERANCE
        <= mark.time
        <= (one.end or one.start + _ASSUMED_DURATION) + _CLOCK_TOLERANCE
    ):
        message = f"the mark's time, {mark.time:%Y-%m-%d %H:%M:%S}, is outside its recording, which starts {one.start}."
        notes.append(
            Note(
                "warning",
                f"{message} Check the row, and the sonar's clock.",
                one.file,
                mark.place,
                code="mark-outside-recording",
            )
        )
    if mark.fish > 1:
        note(f"the repeat count makes this mark {mark.fish} fish.", code="mark-repeat-count")
    if not mark.sonar_mm:
        note("the fish was not measured. It counts, but carries no length.", code="mark-not-measured")
        return mark._replace(sonar_mm=None)
    if not _POSSIBLE_MM[0] <= mark.sonar_mm <= _POSSIBLE_MM[1]:
        note(
            f"{describe_odd_length(mark.sonar_mm)} The fish counts, but carries no length.",
            code="mark-length-impossible",
        )
        return mark._replace(sonar_mm=None)
    if mark.sonar_mm > MAX_SALMON_MM:
        note(
            f"{describe_odd_length(mark.sonar_mm)} It may be two fish, or a log; it is kept as marked.",
            code="mark-too-long",
        )
    return mark
