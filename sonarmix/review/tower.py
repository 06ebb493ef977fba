"""The tower's form on the Today page: a day's hours, what the river's own sheets say of them, and typing the rest."""

import uuid
from datetime import date, datetime, time

from sonarmix.errors import InputError
from sonarmix.escapement.data import species_label
from sonarmix.ledger import tower_counts
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.tower_counts import Slot, Typed
from sonarmix.review.requests import Changed, Json, TowerEdit
from sonarmix.review.today import file_stamps
from sonarmix.season.season_file import River, SeasonFile
from sonarmix.season.typed_tower import TypedCount, same_river, tower_sheets
from sonarmix.tables.marks.reading import SUFFIXES
from sonarmix.tables.reading.source import find_files
from sonarmix.tables.tower import NOT_COUNTED, TowerSheets, worst_clarity


class TowerForm:
    """Reads and saves a season's typed counts. A river's sheets are read again only when they have changed."""

    def __init__(self) -> None:
        self._read: dict[str, tuple[object, TowerSheets]] = {}

    def _river(self, season: SeasonFile, name: str) -> tuple[River, TowerSheets]:
        if name not in season.rivers:
            raise InputError(f'The season file has no river "{name}".')
        river = season.rivers[name]
        stamp = river, file_stamps([path for one in river.tower.values() for path in find_files(one.path, SUFFIXES)])
        if name not in self._read or self._read[name][0] != stamp:
            self._read[name] = stamp, tower_sheets(river)
        return river, self._read[name][1]

    def day(self, season: SeasonFile, name: str, day: date) -> Json:
        """Return a row for each hour and bank of a day, with what is in the `sheet` and what was `typed`."""
        river, sheets = self._river(season, name)
        with Ledger.beside(season.path).reading() as db:
            latest = {
                slot[1:]: row for slot, row in tower_counts.read_latest(db).items() if same_river(slot.river, name)
            }
        # A count typed before the sheets were divided by bank must still be there to clear.
        slots = {(datetime.combine(day, time(hour)), bank) for hour in range(24) for bank in sheets.banks}
        slots |= {slot for slot, row in latest.items() if row.count and slot[0].date() == day}
        rows = []
        for start, bank in sorted(slots):
            held = latest.get((start, bank))
            uid, count = (held.uid, held.count) if held else (None, None)
            typed = count and {"clarity": count.clarity, "fish": count.fish, "initials": count.initials}
            sheet = sheets.hours.get((start, bank))
            rows.append({"start": start.isoformat(), "bank": bank, "seen": uid, "typed": typed, "sheet": sheet})
        return {
            "river": name,
            "day": day.isoformat(),
            "species": [[species, species_label(species)] for species in river.species],
            "minutes": sheets.minutes,
            "clarity_limit": river.clarity_limit,
            "rows": rows,
        }

    def save(self, season: SeasonFile, edit: TowerEdit) -> None:
        """Save or clear one count, unless another has taken the place of the one that was shown."""
        river, sheets = self._river(season, edit.river)
        uid = edit.id or uuid.uuid4().hex
        with Ledger.beside(season.path).writing() as db:
            if tower_counts.is_recorded(db, uid):
                return
            latest, slot = tower_counts.read_latest(db), Slot(edit.river, edit.start, edit.bank)
            slot = next((one for one in latest if one[1:] == slot[1:] and same_river(one.river, slot.river)), slot)
            held = latest.get(slot)
            if edit.seen != (held and held.uid):
                raise Changed(
                    f"The count for {edit.start:%H:%M} has changed since it was shown. Here it is as it stands."
                )
            count = _checked(edit, river, sheets) if edit.fish or edit.clarity is not None else None
            tower_counts.record(db, slot, Typed(uid, count), edit.seen, edit.initials)


def _checked(edit: TowerEdit, river: River, sheets: TowerSheets) -> TypedCount:
    """Return the count that an edit gives, or raise `InputError` saying what is wrong with it."""
    count = TypedCount(edit.river, edit.start, edit.bank, sheets.minutes, edit.clarity, edit.fish, edit.initials)
    worst = worst_clarity(river.clarity_limit)
    if (edit.start, edit.bank) in sheets.hours:
        raise Changed(f"The tower's sheet has {edit.start:%H:%M} already. Change it there.")
    if not river.start <= edit.start.date() <= river.end:
        raise InputError(f"{edit.start:%Y-%m-%d} is outside the season ({river.start} to {river.end}).")
    if edit.start > datetime.now():
        raise InputError(f"{edit.start:%Y-%m-%d %H:%M} has not come yet. Check the day, and this computer's clock.")
    if (
        edit.start.time() != time(edit.start.hour)
        or edit.bank not in sheets.banks
        or edit.fish.keys() - set(river.species)
    ):
        raise InputError("A typed count is for one of the form's hours, banks and species.")
    if edit.clarity not in (None, NOT_COUNTED) and not 1 <= (edit.clarity or 0) <= worst:
        raise InputError(f"Clarity is from 1 to {worst}, or -1 if nothing could be counted.")
    if count.stands(river.clarity_limit) and (lacking := [one for one in river.species if one not in edit.fish]):
        raise InputError(f"Give the count of {species_label(lacking[0])} too: 0 if none passed.")
    return count
