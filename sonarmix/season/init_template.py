"""The commented season file that `sonarmix init` writes."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sonarmix.season.config import FORMAT_VERSION
from sonarmix.tables.dates import Window
from sonarmix.tables.names import river_key

CARCASS_FORM = "carcasses.xlsx"
# ADF&G's Chinook escapement goals.
_GOALS = {"chena": [2800, 5700], "salcha": [3300, 6500]}

_TOP = """\
# A sonarmix season file. Lines that start with # are comments: remove the # to use one.
# Paths are taken from this file's folder, and may be written as Windows shows them.
# Any table may be CSV or Excel; name a sheet as {{ file = "book.xlsx", sheet = "Chinook" }}.
format_version = {version}
year = {year}

# Sex, length and age. With past years: carcasses = ["past_carcasses.csv", "{carcasses}"]
carcasses = "{carcasses}"
# tethered = "tethered_pairs.csv"     # sonar_mm and true_mm of your own fish; else the default calibration
# species = ["chinook", "chum"]       # the first is the one that goals speak of
"""
_RIVER = """
[rivers.{key}]
start = {start}
end = {end}
{goal}
tower.form = {form}
# Past years sharpen the species split and fill long gaps.
# species_history = "past_tower_counts.csv"
# daily_history.chinook = "past_chinook_estimates.csv"
# daily_history.chum = "past_chum_estimates.csv"

# A block for each sonar. `upstream` is the side of the picture that upstream fish swim towards:
# run `sonarmix init` on this folder again for a picture to check it by.
"""
_STATION = """\
[[rivers.{key}.stations]]
name = {name}
recordings = {recordings}
upstream = "{upstream}"
# marks = {marks:<27} # ARISFish, DIDSON or Echotastic files; they outrank the tracker
"""
_END = """
[coho]
name = "Delta Clearwater"
survey = "coho.xlsx"
goal = [5200, 17000]
sections = 18

# [rules]                             # changes to the method's rules
# min_length_mm = 450
# large_mm = 650
"""


class NewStation(NamedTuple):
    name: str
    recordings: Path
    upstream: str


def file_word(name: str) -> str:
    """A name as part of a file's name on any system."""
    return re.sub(r"\W+", "-", name).strip("-").lower()[:60]


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def station_block(river: str, station: NewStation) -> str:
    return _STATION.format(
        key=_key(river),
        name=_quoted(station.name),
        recordings=_quoted(station.recordings.as_posix()),
        upstream=station.upstream,
        marks=_quoted(f"marks/{file_word(station.name)}"),
    )


def season_text(rivers: Sequence[str], window: Window, stations: Sequence[NewStation]) -> str:
    parts = [_TOP.format(version=FORMAT_VERSION, year=window[0].year, carcasses=CARCASS_FORM)]
    for river in rivers:
        known = _GOALS.get(river_key(river))
        goal = f"goal = {known}" if known else "# goal = [2800, 5700]"
        form = _quoted(f"tower-{file_word(river)}.xlsx")
        parts.append(_RIVER.format(key=_key(river), start=window[0], end=window[1], goal=goal, form=form))
        example = station_block(river, NewStation("North", Path("E:/north"), "left"))
        blocks = [station_block(river, station) for station in stations]
        parts.append("\n".join(blocks) or re.sub(r"(?m)^(?=[^#\n])", "# ", example))
    return "".join([*parts, _END])
