"""The `simulate` command's recordings: simulated files in a folder, with their truth."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pandas as pd

from sonarmix.errors import InputError
from sonarmix.output import write_csv, write_run
from sonarmix.progress import Progress, silent
from sonarmix.simulate import Scene, write_recording
from sonarmix.simulate.random_scenes import CONDITIONS, random_scene
from sonarmix.tables.marks.writers import MarkedRecording, write_arisfish_text
from sonarmix.tracking.settings import Side


def hourly_scenes(condition: str | None, *, count: int, seconds: float, upstream: Side, seed: int) -> list[Scene]:
    """Return random scenes that start on successive hours. Without a `condition`, each takes its turn."""
    scenes = (
        random_scene(condition or CONDITIONS[index % len(CONDITIONS)], seed=seed * 10_000 + index, seconds=seconds)
        for index in range(count)
    )
    return [
        replace(scene, upstream=upstream, start_time=scene.start_time + timedelta(hours=hour))
        for hour, scene in enumerate(scenes)
    ]


def check_unused(out: Path, overwrite: bool) -> None:
    """Refuse an output folder that is not empty, unless it is to be overwritten."""
    if out.is_file():
        raise InputError("This is a file. Name a folder for the results.", out)
    if not overwrite and out.is_dir() and any(out.iterdir()):
        raise InputError("This folder is not empty. Choose another, or use --overwrite.", out)


def _write_marks(truth: pd.DataFrame, scene: Scene, recording: Path) -> None:
    """Write what a faultless technician would have marked, for trying `evaluate`."""
    passed = truth[(truth["direction"] != "none") & ~truth["hidden"]].sort_values("time")
    marked = MarkedRecording(recording.name, scene.start_time, scene.start_time + timedelta(seconds=scene.seconds))
    path = recording.parent / "marks" / f"FCe_{recording.stem}_ID_.txt"
    write_arisfish_text(passed.assign(sonar_mm=passed["true_mm"], angle_deg=0.0), marked, path)


def write_scenes(
    scenes: Sequence[Scene], out: Path, settings: Mapping[str, object], progress: Progress = silent
) -> pd.DataFrame:
    """Write each recording under a name like a sonar's, its marks, and truth.csv, which is also returned."""
    tables = []
    for done, scene in enumerate(scenes):
        progress("Simulating", done, len(scenes))
        name = f"sim_{scene.start_time:%Y-%m-%d_%H%M%S}{scene.sonar.suffix}"
        tables.append(write_recording(scene, out / name).assign(source=name))
        _write_marks(tables[-1], scene, out / name)
    truth = pd.concat(tables, ignore_index=True)
    truth.insert(0, "source", truth.pop("source"))
    write_csv(truth.round({"range_m": 3}), out / "truth.csv")
    write_run(out, "simulate", settings=settings, inputs={})
    return truth
