import subprocess
import sys

import pandas as pd
import pytest

import sonarmix
from sonarmix.output import atomic_path, write_csv


def test_help_loads_none_of_the_heavy_libraries():
    script = "import sys, sonarmix.cli.app; print(sorted({'jax', 'numba', 'pandas', 'numpy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "[]"


@pytest.mark.parametrize("verb", ["open_recording", "track", "calibrate", "apportion", "expand", "postseason"])
def test_each_verb_is_a_function_of_the_package(verb):
    assert getattr(sonarmix, verb).__name__ == verb


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "totals.csv"
    path.write_text("old")
    with pytest.raises(OSError, match="full"), atomic_path(path) as scratch:
        scratch.write_text("half")
        raise OSError("full")
    assert [(found.name, found.read_text()) for found in tmp_path.iterdir()] == [("totals.csv", "old")]


def test_csv_has_iso_times_blanks_for_missing_and_no_formulas(tmp_path):
    table = pd.DataFrame(
        {
            "date": pd.to_datetime(["2024-07-01", None]),
            "time": pd.to_datetime(["2024-07-01 08:05:00", "2024-07-01 09:00:00"]),
            "net": [-3.0, None],
            "counted": [True, False],
            "note": ["=SUM(A1)", "-3"],
        }
    )
    write_csv(table, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines()[1:] == [
        "2024-07-01,2024-07-01T08:05:00,-3.0,true,'=SUM(A1)",
        ",2024-07-01T09:00:00,,false,-3",
    ]
