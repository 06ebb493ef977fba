import pytest

from sonarmix.errors import InputError
from sonarmix.season.season_file import load_season_file
from sonarmix.tables.reading.source import TableSource

SEASON = """year = 2024
{top}
[rivers.Chena]
start = 2024-06-23
end = 2024-08-05
{river}
[[rivers.Chena.stations]]
name = "North"
[[rivers.Chena.stations]]
name = "South"
{station}
"""


@pytest.fixture
def load(tmp_path):
    def read(top="", river="", station="", encoding="utf-8"):
        (tmp_path / "season.toml").write_text(SEASON.format(top=top, river=river, station=station), encoding)
        return load_season_file(tmp_path / "season.toml")

    return read


def test_the_real_season_file_loads_unchanged(reference_data):
    season = load_season_file(reference_data / "season-2024/season.toml")
    salcha = season.rivers["Salcha"]
    assert (season.year, salcha.goal, salcha.timing_ignore_years) == (2024, (3300, 6500), (2019, 2024))
    assert all(table.path.is_file() for table in (*season.carcasses, *salcha.tower.values(), salcha.stations[1].marks))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "written", [r'"Données\new\tower.csv"', r"'Données\new\tower.csv'", r'"données\\NEW\\tower.csv"']
)
def test_windows_paths_are_taken_as_typed(load, tmp_path, encoding, written):
    table = tmp_path / "Données/new/tower.csv"
    table.parent.mkdir(parents=True)
    table.touch()
    assert load(f"tethered = {written}", encoding=encoding).tethered.path.samefile(table)


def test_a_drive_letter_is_not_put_under_the_seasons_folder(load):
    station = (
        load(station='recordings = "E:\\north\\"  # the "big" drive\nupstream = "Left"').rivers["Chena"].stations[1]
    )
    assert (station.recordings.as_posix(), station.upstream) == ("E:/north", "left")


def test_a_table_may_be_a_sheet_and_carcasses_a_list(load, tmp_path):
    season = load('carcasses = ["a.csv", { file = "b.xlsx", sheet = 2024 }]')
    assert season.carcasses == (TableSource(tmp_path / "a.csv"), TableSource(tmp_path / "b.xlsx", "2024"))


@pytest.mark.parametrize(
    ("top", "river", "species"),
    [
        ("", 'tower.King = "a"', ("chinook", "chum")),
        ("", 'tower.sockeye = "a"\ntower.pink = "b"', ("sockeye", "pink")),
        ('species = ["Coho"]', "", ("coho",)),
        ('species = ["coho"]', 'species = ["steelhead", "king", "chum"]', ("steelhead", "chinook", "chum")),
    ],
)
def test_species_are_the_rivers_else_the_files_else_the_towers(load, top, river, species):
    assert load(top, river).rivers["Chena"].species == species


def test_rules_hold_only_what_the_file_overrides(load):
    assert load("[rules]\nmin_length_mm = 400").rules == {"min_length_mm": 400}


@pytest.mark.parametrize(
    ("part", "text", "message"),
    [
        ("top", 'carcases = "a"', 'line 2: carcases: .*Did you mean "carcasses"'),
        ("top", "format_version = 2", "line 2: .*Install a newer"),
        ("top", "[rules]\nmin_lenght_mm = 4", 'line 3: .*Did you mean "min_length_mm"'),
        ("top", '[rules]\ncurve = "normal"', "line 3: rules.curve: .*'lognormal'"),
        ("top", 'tethered = { file = "a", shet = "b" }', 'line 2: .*Did you mean "sheet"'),
        ("top", "tethered = \u201ca.csv\u201d", "line 2: .*curly"),
        ("top", "year = 2025", "line 2: .*once"),
        ("river", 'tower.chinok = "a"', 'line 6: rivers.Chena.tower.chinok: .*Did you mean "chinook"'),
        ("river", 'tower.chinook = "a"\ntower.chum = "a"', "line 7: .*same table"),
        ("river", 'tower.form = "a"\ntower.chum = "b"', "line 6: .*not both"),
        ("river", "goal = [5700, 2800]", "line 6: .*lower bound"),
        ("river", "goal = [2,800, 5,700]", "line 6: rivers.Chena.goal: .*without separators"),
        ("river", "goal = [2.800, 5.700]", "line 6: .*without separators"),
        ("river", "goal = [\n  2800,\n]", "line 6: .*then the upper"),
        ("river", "species_timing = [0.2]", "line 6: .*too short"),
        ("station", '[rivers.Salcha]\nstart = "23-Jun-24"\nend = "8/5/2024"', "line 13: .*5-Aug or 8-May"),
        ("river", 'carcasses = "a"', "line 6: .*top of the file"),
        ("station", 'mark = "a"', 'line 11: .*Did you mean "marks"'),
        ("station", 'upstream = "north"', "line 11: .*'left' or 'right'"),
        ("station", 'recordings = "a"', "line 11: .*needs upstream"),
        ("station", '[[rivers.Chena.stations]]\nname = "south"', "line 12: .*two stations"),
        ("station", "[rivers.Salcha]\nstart = 2024-06-23", 'line 11: .*"end" is missing'),
        ("station", "[rivers.Salcha]\nstart = 2023-06-23\nend = 2023-08-05", "line 12: .*not in 2024"),
        ("station", "[rivers.Salcha]\nstart = 2024-06-23\nend = 2024-06-05", "line 13: .*ends before"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_cure(load, part, text, message):
    with pytest.raises(InputError, match=f"season.toml, {message}"):
        load(**{part: text})
