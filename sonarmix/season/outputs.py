"""The files that `postseason` writes."""

import contextlib
import json
from pathlib import Path

import pandas as pd

from sonarmix.errors import InputError, Note
from sonarmix.escapement.analysis import Analysis
from sonarmix.escapement.priors import fitted_priors
from sonarmix.report.page import notes_table

_FISH_COLUMNS = ["river", "station", "time", "direction", "sonar_mm", "true_mm", "p_chinook"]


class OwnedFiles:
    """The outputs of one run. What an earlier run wrote and this one did not is removed, lest it pass for current."""

    def __init__(self, out_dir: Path, inputs: list[Path]) -> None:
        self._out_dir, self._inputs = out_dir, {path.resolve() for path in inputs}
        self.claimed: list[str] = []
        self._earlier: list[str] = []
        command = "postseason"
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads((out_dir / "run.json").read_text(encoding="utf-8"))
            command = record["command"]
            self._earlier = [str(name) for name in record["settings"]["outputs"]]
        if command == "track":
            raise InputError(
                "The fish.csv of `sonarmix track` is here, and would be lost. Give --out another.", out_dir
            )

    def claim(self, folder: str, stem: str, suffix: str) -> Path:
        """A path that no other output of this run has, and that is none of its inputs."""
        name, copy = Path(folder, stem + suffix).as_posix(), 1
        while name.casefold() in map(str.casefold, self.claimed):
            copy += 1
            name = Path(folder, f"{stem}-{copy}{suffix}").as_posix()
        path = self._out_dir / name
        if path.resolve() in self._inputs:
            raise InputError("This input would be overwritten by a result. Give --out another folder.", path)
        self.claimed.append(name)
        return path

    def remove_stale(self) -> None:
        current = {(self._out_dir / name).resolve() for name in self.claimed}
        for path in {(self._out_dir / name).resolve() for name in self._earlier} - current - self._inputs:
            if path.is_relative_to(self._out_dir.resolve()) and path.is_file():
                path.unlink()


def _fish(analysis: Analysis) -> pd.DataFrame:
    shares = dict.fromkeys(f"p_{species}" for river in analysis.season.rivers for species in river.species)
    columns = dict.fromkeys([*_FISH_COLUMNS, *shares, "range_m", "sonar_sd_mm", "measured_by", "line"])
    return analysis.estimate.fish.reindex(columns=list(columns))


def result_tables(analysis: Analysis, notes: list[Note]) -> dict[str, pd.DataFrame]:
    """Each table by the stem of its CSV file. The first three and the notes are always there."""
    coho = analysis.coho
    further = {
        "ages": analysis.ages,
        "age_samples": analysis.age_samples,
        "tower_sonar": analysis.comparison,
        "plan_totals": analysis.plan.totals if analysis.plan else [],
        "coho": coho.sections if coho else [],
        **fitted_priors(analysis.fits, analysis.season.year),
    }
    return {
        "totals": analysis.totals,
        # A lower limit of 1e-298 fish is 0.
        "daily": analysis.estimate.daily.round(dict.fromkeys(["lower95", "upper95"], 6)),
        "fish": _fish(analysis),
        **{name: table for name, table in further.items() if len(table)},
        "notes": notes_table(notes).rename(columns=str.lower),
    }
