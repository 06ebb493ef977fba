import re
from datetime import date
from functools import partial
from pathlib import Path

import pytest

from sonarmix.season.season_file import Coho, River, SeasonFile, load_season_file
from sonarmix.season.station import Station
from sonarmix.tables import carcasses, coho, daily_counts, history, marks, pairs, tallies, tower
from sonarmix.tables import length_priors as priors

DOCS = Path(__file__).parents[2] / "docs"
SEASON = {"species": ("chinook", "chum"), "start": date(2024, 6, 23), "end": date(2024, 8, 5)}
WINDOW = (SEASON["start"], SEASON["end"])
# Each example's reader, and the rows that it holds.
EXAMPLES = {
    "tower": (lambda path: tower.read_tower({"chinook": path}, **SEASON), 11),
    "form": (lambda path: tower.read_tower({"form": path}, **SEASON), 2),
    "daily-counts": (partial(daily_counts.read_daily_counts, river="Chena", species=["chinook"], window=WINDOW), 2),
    "tallies": (lambda path: [tallies.read_tallies(path, {"N": tallies.Claim(["N"])}, WINDOW)[0]["N"]], 2),
    "marks": (lambda path: [marks.read_marks(path).files], 2),
    "carcasses": (carcasses.read_carcasses, 2),
    "species-history": (history.read_species_history, 4),
    "daily-history": (partial(history.read_daily_history, species="chum"), 4),
    "pairs": (pairs.read_pairs, 2),
    "priors": (priors.read_length_priors, 2),
    "coho": (coho.read_coho, 2),
}


def example(page, label):
    return re.search(f"```{label}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)[1]


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_table_is_read_as_written(write, name):
    read, rows = EXAMPLES[name]
    page = "marks" if name == "marks" else "inputs"
    assert len(read(write(example(f"reference/{page}.md", f"csv {name}")))[0]) == rows


def test_the_example_season_file_loads(write):
    season = load_season_file(write(example("reference/season-file.md", "toml"), "season.toml"))
    assert season.rivers["Salcha"].stations[0].recordings.as_posix() == "E:/north"


def test_every_key_of_the_season_file_is_documented():
    page = (DOCS / "reference/season-file.md").read_text("utf-8")
    keys = {key for model in (SeasonFile, River, Station, Coho) for key in model.model_fields}
    assert {key for key in keys if not re.search(rf"[`\[.]{key}[`\].]", page)} == set()
