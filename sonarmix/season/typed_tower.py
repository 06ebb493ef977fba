"""Tower counts that were typed on the page, and how they join those of the river's own sheets.

The sheets are never written to, and they come first: a typed count is used only for an hour that they say nothing of.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import pandas as pd

from sonarmix import schemas
from sonarmix.notes import Note
from sonarmix.season.season_file import River, SeasonFile
from sonarmix.season.sonar import stack
from sonarmix.tables.reading.cells import name_key
from sonarmix.tables.tower import TowerSheets, far_above_others, read_tower_sheets


@dataclass(frozen=True)
class TypedCount:
    """Holds one hour's count. `fish` is net upstream fish by species, and `bank` is "" for the whole river."""

    river: str
    start: datetime
    bank: str
    minutes: float
    clarity: float | None
    fish: Mapping[str, int]
    initials: str

    def stands(self, clarity_limit: float) -> bool:
        """Return whether the water was clear enough, or was not rated."""
        return self.clarity is None or 1 <= self.clarity <= clarity_limit


def same_river(one: str, other: str) -> bool:
    """Return whether two names are the same but for case and spacing."""
    return (name_key(one) or one) == (name_key(other) or other)


def tower_sheets(config: River) -> TowerSheets:
    """Read the tower's sheets that the season file names for a river."""
    return read_tower_sheets(
        {key: table for key, table in config.tower.items() if table != config.daily_counts},
        species=config.species,
        start=config.start,
        end=config.end,
        minutes=config.tower_minutes,
        clarity_limit=config.clarity_limit,
    )


def _said(fish: Mapping[str, float]) -> str:
    return ", ".join(f"{count:g} {species}" for species, count in fish.items()) or "no count"


def _why_not_used(count: TypedCount, sheets: TowerSheets, config: River) -> Note | None:
    """Return the note that leaves a typed count out, or None if it is used."""
    typed = f"The count typed by {count.initials} for {count.start:%Y-%m-%d %H:%M} {count.bank}".strip()
    own = dict(count.fish) if count.stands(config.clarity_limit) else {}
    if (theirs := sheets.hours.get((count.start, count.bank))) is not None:
        if theirs == own:
            return Note("left out", f"{typed} is in the tower's sheet too.", code="typed-tower-count-in-sheet")
        message = (
            f"{typed} is {_said(own)}, but the tower's sheet has {_said(theirs)}, and the sheet is used. "
            "Correct the sheet, or clear the typed count on the Today page."
        )
        return Note("warning", message, code="typed-tower-count-differs")
    if count.bank not in sheets.banks:
        message = f"{typed} is not used: the tower's sheets now divide the river by other banks. Type it again."
        return Note("warning", message, code="typed-tower-count-other-banks")
    if not count.stands(config.clarity_limit):
        return Note("left out", f"{typed} is void under clarity {count.clarity:g}.", code="tower-count-void")
    return None


def with_typed(
    sheets: TowerSheets, typed: Sequence[TypedCount], name: str, config: River
) -> tuple[pd.DataFrame, list[Note]]:
    """Return a river's `schemas.TOWER_COUNTS`, from its sheets and its `typed` counts, with the notes of both."""
    found = [(count, _why_not_used(count, sheets, config)) for count in typed if same_river(count.river, name)]
    notes = [replace(note, file=f"Typed tower counts of {name}") for _, note in found if note]
    if not (used := [count for count, note in found if not note]):
        return sheets.counts, sheets.notes + notes
    rows = pd.DataFrame(
        {"time": one.start, "species": species, "count": fish, "minutes": one.minutes, "bank": one.bank}
        | {"clarity": one.clarity or float("nan")}
        for one in used
        for species, fish in one.fish.items()
        if species in config.species
    )
    counts = stack([sheets.counts, rows], schemas.TOWER_COUNTS.empty())
    notes.append(
        Note("check", f"Tower counts typed on the page and used: {len(used):,}.", place=name, code="typed-tower-counts")
    )
    for species, own in counts.groupby("species"):
        if (top := far_above_others(own["count"])) is not None and top >= len(sheets.counts):
            message = (
                f"The typed {species} count of {own['count'][top]:g} for {own['time'][top]:%Y-%m-%d %H:%M} is far "
                "above any other. It stands; check it."
            )
            notes.append(Note("warning", message, place=name, code="tower-count-far-above-others"))
    return counts.sort_values("time", kind="stable", ignore_index=True), sheets.notes + notes


def typed_for_no_river(typed: Sequence[TypedCount], season: SeasonFile) -> list[Note]:
    """Return a warning for each river that has typed counts but is no longer in the season file."""
    lost = Counter(count.river for count in typed if not any(same_river(count.river, name) for name in season.rivers))
    message = '{:,} tower counts were typed for "{}", which is no river of the season file. Give it that name again.'
    return [Note("warning", message.format(n, river), code="typed-tower-river-unknown") for river, n in lost.items()]
