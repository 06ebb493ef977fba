"""Run today's commands and public functions on small inputs, and describe what they give as plain data.

What takes too long to run here is checked by the test that already runs it, through `assert_columns_kept` or
`assert_result_kept`.
"""

import csv
import inspect
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

import sonarmix
from sonarmix import simulate, stock
from sonarmix.cli.app import main
from sonarmix.simulate.week import Week, write_week
from tests.released.inputs import signature
from tests.released.promises import RELEASES, broken_inputs, broken_outputs, promised

STORED = Path(__file__).with_name("0.1")
FRAMES = STORED / "frames" / "north_2024-07-15_120000.h5"
PAIRS = "true_mm,sonar_mm,range_m\n500,490,4\n600,560,9\n700,665,6\n800,735,8\n900,830,5\n"


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    assert not stop.value.code, arguments


def _write(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def small_season(*, stations=(), history_years=0, carcasses_per_run=0):
    """Simulate five days of one river, with no gap to fill."""
    runs = tuple(
        simulate.RunSetup(species=name, fish=150, middle_day=2, spread_days=2, male_mm=mm, female_mm=mm)
        for name, mm in (("chinook", (750, 90)), ("chum", (560, 35)))
    )
    setup = simulate.SeasonSetup(
        start=date(2025, 7, 10),
        end=date(2025, 7, 14),
        rivers=(simulate.RiverSetup(name="Salcha", runs=runs, goal=(100, 200), stations=stations),),
        history_years=history_years,
        carcasses_per_run=carcasses_per_run,
        floods=0,
        outages=0,
    )
    return simulate.simulate_season(setup)


def _tower_season(folder):
    """Write a season that needs no fit: a tower, a few aged carcasses and a coho survey."""
    path = simulate.write_season(small_season(), folder)
    fish = (f"{sex},800,2025,Salcha,Chinook,{age}\n" for sex in ("male", "female") for age in (1.3, 1.3, 1.4))
    _write(folder / "aged.csv", "Sex,Length,year,river,species,age\n" + "".join(fish))
    _write(folder / "coho.csv", "date,section,live,dead\n2025-10-20,1,5000,300\n")
    text = path.read_text(encoding="utf-8")
    return _write(path, f'carcasses = "aged.csv"\n{text}\n[coho]\nsurvey = "coho.csv"\nsections = 1\n')


def _postseason(method):
    return lambda work, out: run("postseason", _tower_season(work), "--method", method, "--out", out)


def _calibrate(header):
    pairs = PAIRS.replace("true_mm,sonar_mm", header)
    return lambda work, out: run("calibrate", _write(work / "pairs.csv", pairs), "--out", out)


def _postseason_with_sonar(work, out):
    run("postseason", simulate.write_season(small_season(stations=("North",)), work), "--method", "plan", "--out", out)


def _command(*arguments):
    return lambda work, out: run(*arguments, "--out", out)


# Each takes a copy of the files of 0.1, to work in, and the folder to write to.
COMMANDS = {
    "track": _command("track", FRAMES, "--upstream", "left", "--jobs", 1),
    "evaluate": _command("evaluate", FRAMES, "--marks", STORED / "marks", "--upstream", "left", "--jobs", 1),
    "calibrate people": _calibrate("true_mm,sonar_mm"),
    "calibrate the tracker": _calibrate("true_mm,tracker_mm"),
    "calibrate a bridge": _calibrate("sonar_mm,tracker_mm"),
    "daily": lambda work, out: run("daily", work / "season.toml", "--out", out),
    "postseason plan": _postseason("plan"),
    "postseason agency": _postseason("agency"),
    "postseason recommended": _postseason("recommended"),
    "postseason with sonar": _postseason_with_sonar,
    "stock reconstruct": _command("stock", "reconstruct", "--example", "russian-sockeye"),
    "stock chapman": _command("stock", "chapman", "--example", "kenai-coho"),
    "stock creel": _command("stock", "creel", "--example", "made-up-creel"),
    "simulate recordings": _command("simulate", "recordings", "--count", 1, "--seconds", 1),
    "simulate samples": _command("simulate", "samples"),
    "simulate season": _command("simulate", "season"),
    # The command itself writes 700 MB.
    "simulate week": lambda work, out: write_week(Week(hours=[12], seconds=20), out),
}


def _header(path):
    with path.open(encoding="utf-8", newline="") as file:
        rows = csv.reader(file)
        # A daily history has a title and the years above the row that names its columns.
        return next(row for row in rows if row[0] == "Date") if "daily_history" in path.name else next(rows)


def columns(folder):
    """Return the columns of every CSV file below a folder, by its path there."""
    return {path.relative_to(folder).as_posix(): _header(path) for path in sorted(folder.rglob("*.csv"))}


def assert_columns_kept(command, folder):
    """Fail unless `folder` has every CSV file and column, in order, that each release's `command` wrote."""
    for release in RELEASES:
        broken = broken_outputs(promised(release, "columns")[command], columns(folder), ordered=True)
        assert not broken, f"Since {release}, in the output of {command}: {broken}"


def _example(work, command, name, *tables):
    run("stock", command, "--example", name, "--out", work / name)
    return {table: pd.read_csv(work / name / "case" / f"{table}.csv") for table in tables}


def _recordings(work):
    scene = simulate.Scene(
        sonar=simulate.SonarSettings(samples=200), seconds=2, fish=[simulate.Swimmer(true_mm=800, time_s=1, range_m=5)]
    )
    yield "write_recording", simulate.write_recording(scene, work / "scene.aris")
    yield "scene_truth", simulate.scene_truth(scene)
    yield "scene_blocks", next(simulate.scene_blocks(scene))
    yield "Scene", scene
    yield "SonarSettings", scene.sonar
    recording = sonarmix.open_recording(work / "scene.aris")
    yield "open_recording", recording
    yield "open_recording.info()", recording.info()
    yield "open_recording.geometry", recording.geometry
    yield "open_recording.blocks()", next(recording.blocks())
    yield "track", sonarmix.track(FRAMES, upstream="left", progress=lambda what, done, total: None)


def _seasons(work):
    yield "InputError", sonarmix.InputError("Wrong.", "file.csv", "row 2")
    yield "SeasonSetup", simulate.SeasonSetup()
    yield "simulate_season", small_season(stations=("North",))
    calibrated = sonarmix.calibrate(_write(work / "pairs.csv", PAIRS))
    yield "calibrate", calibrated
    yield "calibrate.line", calibrated.line
    yield "calibrate.line.inverse()", calibrated.line.inverse([650, 700])
    periods = pd.DataFrame({"time": pd.date_range("2025-07-10", periods=24, freq="h"), "count": [0, 1, 3] * 8})
    yield "expand", sonarmix.expand(periods)
    split = sonarmix.apportion(periods[["time"]].assign(sonar_mm=[300, 560, 760] * 8))
    yield "apportion", split
    yield "apportion.notes[0]", split.notes[0]
    yield "apportion.fit", split.fit
    yield "apportion.fit.diagnostics", split.fit.diagnostics
    yield "postseason", sonarmix.postseason(_tower_season(work / "season"), work / "results")


def _stocks(work):
    yield "chapman", stock.chapman(marked=100, examined=100, recaptured=20)
    tables = _example(work, "chapman", "kenai-coho", "releases", "recoveries", "adults")
    yield "mark_recapture", stock.mark_recapture(**tables)
    tables = _example(work, "reconstruct", "russian-sockeye", "harvests", "weir", "tagging")
    yield "reconstruct", stock.reconstruct(**tables)
    tables = _example(work, "creel", "made-up-creel", "strata", "counts", "interviews")
    yield "creel", stock.creel(**tables, reference_type="unguided")


# Each takes a folder to work in, and yields what public functions return, by name.
CALLS = {"recordings": _recordings, "seasons": _seasons, "stocks": _stocks}


def result(value):
    """Describe a returned value: its public attributes or keys, its tables' columns, and its methods' signatures."""
    if isinstance(value, pd.DataFrame):
        return {"tables": {"itself": list(value)}}
    if isinstance(value, dict):
        return {"names": {"keys": list(value)}}
    inherited = {name for kind in type(value).__mro__ if kind.__module__ == "builtins" for name in vars(kind)}
    public = {name: getattr(value, name) for name in dir(value) if name[0] != "_" and name not in inherited}
    tables = {name: list(table) for name, table in public.items() if isinstance(table, pd.DataFrame)}
    if isinstance(value, tuple):
        # A named tuple is also unpacked, so the order of its fields matters as a table's does.
        tables["itself"] = list(value._fields)
    methods = {name: signature(method) for name, method in public.items() if inspect.isroutine(method)}
    return {"names": {"attributes": list(public)}, "tables": tables, "methods": methods}


def assert_result_kept(name, value):
    """Fail unless `value` has every attribute, column and method that each release's result of this name had."""
    now = result(value)
    for release in RELEASES:
        then = promised(release, "results")[name]
        broken = [
            *broken_outputs(then.get("names", {}), now.get("names", {})),
            *broken_outputs(then.get("tables", {}), now.get("tables", {}), ordered=True),
            *broken_inputs(then.get("methods", {}), now.get("methods", {})),
        ]
        assert not broken, f"Since {release}, in the result of {name}: {broken}"
