"""Write a simulated season as the files that an agency keeps."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from sonarmix.escapement.data import RiverData
from sonarmix.escapement.expansion import SHIFTS
from sonarmix.escapement.parts import PERIOD
from sonarmix.output import write_csv, write_text
from sonarmix.simulate.season import SimulatedSeason

_FLOODED = 5


def _day_names(dates: pd.Series) -> pd.Series:
    """Return dates as the sheets write them, such as 5-Jul."""
    return dates.dt.day.astype(str) + "-" + dates.dt.month_name().str[:3]


def _whole(values: pd.Series) -> pd.Series:
    return values.astype("Int64")


def _tower_sheet(values: pd.Series, river: RiverData, blank: float = np.nan) -> pd.DataFrame:
    """Return a row for each shift, with its eight hourly values."""
    hours = pd.date_range(river.start, periods=24 * len(river.days), freq="h", unit="us")
    cells = values.reindex(hours, fill_value=blank).to_numpy().reshape(-1, 8)
    sheet = pd.DataFrame(cells, columns=["Period 1", *"2345678"]).astype("Int64")
    sheet.insert(0, "Day", _day_names(pd.Series(river.days.repeat(SHIFTS))))
    sheet.insert(1, "Shift", np.tile(np.arange(1, SHIFTS + 1), len(river.days)))
    return sheet


def _marks_table(river: RiverData, station: str) -> pd.DataFrame:
    """Return aRISFish exports merged into one table, in which a file with no fish has a row with no length."""
    fish = river.fish[river.fish["station"] == station]
    files = river.coverage.loc[river.coverage["station"] == station, ["time"]].rename(columns={"time": "start"})
    rows = files.merge(fish.assign(start=fish["time"].dt.floor(PERIOD)), how="left", on="start")
    start = rows["start"].dt
    return pd.DataFrame(
        {
            "Date": start.strftime("%Y-%m-%d"),
            "StartTime": start.strftime("%H:%M:%S"),
            "EndTime": (rows["start"] + PERIOD - pd.Timedelta(seconds=1)).dt.strftime("%H:%M:%S"),
            "FileName": f"FCe_{river.name} {station}_" + start.strftime("%Y-%m-%d_%H%M%S") + "_ID_.txt",
            "Dir": rows["direction"].str.capitalize(),
            "R(m)": rows["range_m"],
            "Length": rows["sonar_mm"] / 10,
            "Time": rows["time"].dt.strftime("%H:%M:%S"),
        }
    )


def _run_timing_text(days: pd.DataFrame) -> str:
    """Return a daily history as CSV: two columns a year under title rows. `Cum` holds the method's code."""
    years = days["year"].unique()
    lines = [
        "," + ",".join(f"{year}," for year in years),
        "," + ",".join("Expand,Expand" for _ in years),
        "Date," + ",".join("Daily,Cum" for _ in years),
    ]
    cells = _whole(days["estimate"]).astype("str").fillna("") + "," + days["code"]
    table = cells.set_axis(pd.MultiIndex.from_arrays([_day_names(days["date"]), days["year"]])).unstack(sort=False)
    return "\n".join([*lines, *(",".join([day, *row]) for day, row in table.fillna(",").iterrows())]) + "\n"


def _species_table(counts: pd.DataFrame) -> pd.DataFrame:
    """Return a species history with a row for each day and a column for each species."""
    wide = counts.pivot(index=["date", "year", "julian"], columns="species", values="count").astype("Int64")
    table = wide.reset_index()
    return table.assign(day=_day_names(table["date"]))[["day", *wide.columns, "year", "julian"]]


def _river_tables(river: RiverData) -> dict[str, pd.DataFrame | str]:
    """Return the river's tower sheets and histories, by their key in the season file."""
    tables: dict[str, pd.DataFrame | str] = {}
    for species, rows in river.tower.set_index("time").groupby("species"):
        tables[f"tower.{species}"] = _tower_sheet(rows["count"], river)
        tables["tower.clarity"] = _tower_sheet(rows["clarity"], river, _FLOODED)
    for species, days in river.daily_history.groupby("species"):
        tables[f"daily_history.{species}"] = _run_timing_text(days)
    if len(river.species_history):
        tables["species_history"] = _species_table(river.species_history)
    return tables


def _entry(key: str, table: pd.DataFrame | str, name: str, folder: Path) -> str:
    """Write one input, and give its line of the season file."""
    relative = f"inputs/{name.replace('.', '_')}.csv"
    if isinstance(table, str):
        write_text(table, folder / relative)
    else:
        write_csv(table, folder / relative)
    return f"{key} = {json.dumps(relative)}"


def _river_lines(river: RiverData, folder: Path) -> list[str]:
    """Write one river's inputs, and return its lines of the season file."""
    section = f"rivers.{json.dumps(river.name)}"
    lines = ["", f"[{section}]", f"start = {river.start}", f"end = {river.end}"]
    if river.species != RiverData.species:
        lines.append(f"species = {json.dumps(river.species)}")
    if river.goal:
        lines.append(f"goal = {json.dumps(river.goal)}")
    lines += [_entry(key, table, f"{river.name}_{key}", folder) for key, table in _river_tables(river).items()]
    for station in river.stations:
        marks = _entry("marks", _marks_table(river, station), f"{river.name}_{station}_marks", folder)
        lines += ["", f"[[{section}.stations]]", f"name = {json.dumps(station)}", marks]
    return lines


def write_season(season: SimulatedSeason, folder: str | Path) -> Path:
    """Write a simulated season as files that `postseason` can read, with the truth beside them.

    Args:
        season: From `simulate_season`.
        folder: Receives season.toml, its inputs/, truth/totals.csv and truth/fish.csv.

    Returns:
        The season file's path.

    Example:
        >>> from sonarmix.simulate import SeasonSetup, simulate_season, write_season
        >>> write_season(simulate_season(SeasonSetup(history_years=2)), "simulated").name
        'season.toml'
    """
    folder, data = Path(folder), season.data
    lines = ["# A simulated season. What really passed is in truth/.", f"year = {data.year}"]
    if len(data.carcasses):
        carcasses = data.carcasses.rename(columns={"sex": "Sex", "length_mm": "Length"})
        lines.append(_entry("carcasses", carcasses[["Sex", "Length", "year", "river", "species"]], "carcasses", folder))
    for river in data.rivers:
        lines += _river_lines(river, folder)
    write_csv(season.totals, folder / "truth" / "totals.csv")
    write_csv(season.fish.round({"true_mm": 0}), folder / "truth" / "fish.csv")
    write_text("\n".join(lines) + "\n", folder / "season.toml")
    return folder / "season.toml"
