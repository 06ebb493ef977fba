"""Run `demo`, the whole job on a simulated week: a flood blinds the tower, and two sonars record the fish."""

from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from sonarmix.errors import InputError
from sonarmix.escapement.rules import DEFAULT_METHOD
from sonarmix.output import write_csv, write_text
from sonarmix.progress import Progress
from sonarmix.season.season_file import load_season_file
from sonarmix.simulate import (
    RiverSetup,
    Scene,
    SeasonSetup,
    SonarSettings,
    Swimmer,
    simulate_season,
    write_recording,
    write_season,
)
from sonarmix.simulate.season import chinook_run, chum_run
from sonarmix.workflows.calibrate import calibrate
from sonarmix.workflows.postseason import Postseason, run_postseason

_RIVER = "Salcha"
_FLOOD = pd.date_range("2025-07-22", "2025-07-23")
# One-minute files from a short window, on a run dense enough to put fish in them, keep the demo small.
_RUNS = (chinook_run(25_000, 2, 4), chum_run(25_000, 5, 4))
_SETUP = SeasonSetup(
    start=date(2025, 7, 20),
    end=date(2025, 7, 26),
    rivers=(RiverSetup(name=_RIVER, runs=_RUNS, goal=(12_000, 24_000), stations=()),),
    history_years=0,
    size_sd=0,
    timing_sd_days=0,
    daily_sd=0.15,
    school_fish=1.1,
    floods=0,
    carcasses_per_run=0,
)
_SONAR = SonarSettings(beams=48, samples=192, range_start_m=2.5, range_end_m=7.5, frame_rate=3)
_FILE_S = 60
_BANKS: dict[str, Literal["left", "right"]] = {"North": "left", "South": "right"}
_MARKER = "# Made by `sonarmix demo`."


def _scene(fish: pd.DataFrame, start: datetime, bank: str, rng: np.random.Generator) -> Scene:
    """Return one bank's recording. Fish that cross just before or after it are in view for part of it too."""
    time_s = (fish["time"] - start).dt.total_seconds()
    near = fish.assign(time_s=time_s)[time_s.between(-5, _FILE_S + 5)]
    swimmers = [
        Swimmer(true_mm=one.true_mm, time_s=one.time_s, range_m=rng.uniform(3.5, 7), direction=one.direction)
        for one in near.itertuples()
    ]
    seed = int(rng.integers(2**31))
    return Scene(sonar=_SONAR, seconds=_FILE_S, start_time=start, upstream=_BANKS[bank], fish=swimmers, seed=seed)


def _record_flood(fish: pd.DataFrame, folder: Path, rng: np.random.Generator, progress: Progress) -> None:
    """Write a recording at each bank for every hour of the flood."""
    banks = rng.choice(list(_BANKS), len(fish))
    starts = pd.date_range(_FLOOD[0], periods=24 * len(_FLOOD), freq="h").to_pydatetime()
    for done, start in enumerate(starts):
        progress("Simulating recordings", done, len(starts))
        for bank in _BANKS:
            path = folder / "recordings" / bank / f"{start:%Y-%m-%d_%H%M%S}.aris"
            write_recording(_scene(fish[banks == bank], start, bank, rng), path)


def _calibrate_tracker(folder: Path, rng: np.random.Generator) -> None:
    """Record tethered fish of known length, and fit the tracker's calibration to them."""
    lengths_mm = np.linspace(450, 1000, 12)
    names = [f"tethered-{length_mm:.0f}.aris" for length_mm in lengths_mm]
    for name, length_mm in zip(names, lengths_mm, strict=True):
        fish = Swimmer(true_mm=length_mm, time_s=0, range_m=rng.uniform(3.5, 7), behaviour="tethered")
        write_recording(Scene(sonar=_SONAR, seconds=20, fish=[fish], seed=int(rng.integers(2**31))), folder / name)
    write_csv(pd.DataFrame({"recording": names, "true_mm": lengths_mm}), folder / "pairs.csv")
    calibrate(folder / "pairs.csv", out=folder)


def _stations_text() -> str:
    """Return the season file's entries for the two sonars."""
    return "".join(
        f'\n[[rivers.{_RIVER}.stations]]\nname = "{bank}"\nrecordings = "recordings/{bank}"\nupstream = "{upstream}"\n'
        'tracker_calibration = "tethered/calibration.json"\n'
        for bank, upstream in _BANKS.items()
    )


def _daily_truth(fish: pd.DataFrame) -> pd.DataFrame:
    """Return the net fish of each day, and those of them that crossed the beam while the sonars recorded."""
    day, sign = fish["time"].dt.normalize(), np.where(fish["direction"] == "down", -1, 1)
    recorded = day.isin(_FLOOD) & ((fish["time"] - fish["time"].dt.floor("h")).dt.total_seconds() < _FILE_S)
    passed = fish.assign(date=day, fish=sign, recorded=sign * recorded)
    return passed.groupby(["river", "species", "date"], as_index=False)[["fish", "recorded"]].sum()


def run_demo(out_dir: Path, seed: int, progress: Progress) -> tuple[Postseason, pd.DataFrame]:
    """Simulate a camp's files in `out_dir / "season"`, and write their results to `out_dir`.

    Returns the results, and the fish that really passed as a `schemas.DAILY_TRUTH` table.
    """
    folder = out_dir / "season"
    season_file = folder / "season.toml"
    if season_file.exists() and not season_file.read_bytes().startswith(_MARKER.encode()):
        raise InputError("The demo would overwrite this season file. Give --out another folder.", season_file)
    rng = np.random.default_rng(seed)
    season = simulate_season(_SETUP, seed=seed)
    river = season.data.rivers[0]
    river = replace(river, tower=river.tower[~river.tower["time"].dt.normalize().isin(_FLOOD)])
    write_season(replace(season, data=replace(season.data, rivers=(river,))), folder)
    write_text(f"{_MARKER}\n{season_file.read_text(encoding='utf-8')}{_stations_text()}", season_file)
    _record_flood(season.fish, folder, rng, progress)
    progress("Calibrating the tracker on tethered fish (the first run also compiles it)", 0, 1)
    _calibrate_tracker(folder / "tethered", rng)
    truth = _daily_truth(season.fish)
    return run_postseason(load_season_file(season_file), out_dir, DEFAULT_METHOD, seed, progress, truth), truth
