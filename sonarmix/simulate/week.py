"""Simulate a week's recordings from a camp with a sonar on each bank, and what goes wrong at one.

A day's folder is copied twice, a flood brings debris, a file is cut short, and one sonar is dead for a day. On the last
day a few files hold fish that any tracker is likely to get wrong, for review to put right.
"""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from sonarmix.output import write_csv
from sonarmix.progress import Progress, silent
from sonarmix.recordings.writers import SonarSettings
from sonarmix.simulate.render import write_recording
from sonarmix.simulate.scene import Clutter, Scene, Swimmer

FIRST_DAY = datetime(2024, 7, 10)
UPSTREAM: dict[str, Literal["left", "right"]] = {"north": "left", "south": "right"}
# Days of the week, from 0.
COPIED_DAY, FLOOD_DAY, CUT_OFF_DAY, DEAD_DAY = 1, 2, 3, 4
_RUN = (0.6, 0.8, 1.0, 1.3, 1.3, 1.1, 0.9)
_SONAR = SonarSettings(beams=48, samples=160, range_start_m=2.5, range_end_m=6.5, frame_rate=4)
_FLOOD = Clutter(specks_per_min=12, sticks_per_min=3, plumes_per_min=1)


@dataclass(frozen=True, kw_only=True)
class Week:
    """Describes the practice week.

    A file starts at each of `hours`. Real ones last 20 minutes; these are short, so that the week is small.
    """

    hours: Sequence[int] = range(24)
    seconds: float = 62
    fish_per_file: float = 0.2
    seed: int = 0


def _swimmer(random: np.random.Generator, time_s: float) -> Swimmer:
    """Draw a Chinook or a chum that crosses the beam at `time_s`."""
    return Swimmer(
        true_mm=max(random.normal(*((800, 90) if random.random() < 0.4 else (580, 45))), 480),
        time_s=time_s,
        range_m=random.uniform(4, 6),
        direction="down" if random.random() < 0.06 else "up",
        speed_m_s=random.uniform(0.45, 0.8),
    )


def _hard_cases(week: Week) -> dict[tuple[str, int], tuple[str, tuple[Swimmer, ...]]]:
    """Return the name and the fish of each hard case, by its bank and hour of the last day."""

    def fish(true_mm: float, later_s: float = 0, gain_db: float = 0) -> Swimmer:
        return Swimmer(true_mm=true_mm, time_s=week.seconds / 2 + later_s, range_m=5.2, gain_db=gain_db)

    cases = [
        ("north", "one salmon half hidden by another", (fish(820), fish(760, 0.55))),
        ("south", "two grayling that look like one salmon", (fish(330), fish(320, 0.42))),
        ("north", "a faint salmon", (fish(800, gain_db=-14),)),
        ("south", "one salmon half hidden by another", (fish(600), fish(580, 0.4))),
        ("north", "two grayling that look like one salmon", (fish(340), fish(330, 0.4))),
        ("south", "a faint salmon", (fish(780, gain_db=-15),)),
    ]
    return {(bank, hour): (name, own) for hour, (bank, name, own) in zip(week.hours[1:], cases, strict=False)}


def _scenes(week: Week) -> Iterator[tuple[str, int, Scene, str]]:
    """Yield the bank, the day of the week and the scene of each recording, and the name of its hard case or ""."""
    random, hard = np.random.default_rng(week.seed), _hard_cases(week)
    for day, strength in enumerate(_RUN):
        for bank, upstream in UPSTREAM.items():
            for hour in () if (bank, day) == ("south", DEAD_DAY) else week.hours:
                spared = (bank, day, hour) == ("south", CUT_OFF_DAY, week.hours[-1])
                times_s = random.uniform(
                    4, week.seconds - 4, 0 if spared else random.poisson(strength * week.fish_per_file)
                )
                scene = Scene(
                    sonar=_SONAR,
                    seconds=week.seconds,
                    start_time=FIRST_DAY + timedelta(days=day, hours=hour),
                    upstream=upstream,
                    fish=tuple(_swimmer(random, float(time_s)) for time_s in times_s),
                    clutter=_FLOOD if day == FLOOD_DAY else Clutter(specks_per_min=1),
                    seed=int(random.integers(2**31)),
                )
                case, fish = hard.get((bank, hour), ("", ())) if day == len(_RUN) - 1 else ("", ())
                yield bank, day, replace(scene, fish=fish or scene.fish), case


def write_week(week: Week, out: Path, progress: Progress = silent) -> pd.DataFrame:
    """Write the folders `north` and `south`, and truth.csv, whose rows are returned."""
    scenes, truths, last_of_day = list(_scenes(week)), [], {}
    for done, (bank, day, scene, case) in enumerate(scenes, start=1):
        path = out / bank / f"ARIS_{scene.start_time:%Y_%m_%d}" / f"{bank}_{scene.start_time:%Y-%m-%d_%H%M%S}.aris"
        truths.append(write_recording(scene, path).assign(station=bank, source=path.stem, hard_case=case))
        last_of_day[bank, day] = path
        progress("Simulating the week", done, len(scenes))
    copied = last_of_day["north", COPIED_DAY].parent
    shutil.copytree(copied, copied.with_name(f"{copied.name} - Copy"), dirs_exist_ok=True)
    with last_of_day["south", CUT_OFF_DAY].open("rb+") as generator_stopped:
        generator_stopped.truncate(int(0.6 * generator_stopped.seek(0, 2)))
    truth = pd.concat(truths, ignore_index=True)
    write_csv(truth, out / "truth.csv")
    return truth
