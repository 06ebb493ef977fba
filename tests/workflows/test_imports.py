"""JAX takes seconds to load, so a camp's commands must do without it."""

import subprocess
import sys
from datetime import timedelta

from sonarmix.simulate import RiverSetup, SeasonSetup, simulate_season, write_season

SCRIPT = (
    "import atexit, sys; from sonarmix.cli.app import main; "
    "atexit.register(lambda: print('JAX', 'jax' in sys.modules)); main()"
)


def printed_without_jax(*arguments):
    done = subprocess.run([sys.executable, "-c", SCRIPT, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.endswith("JAX False\n")
    return done.stdout


def test_help_loads_no_jax():
    assert "postseason" in printed_without_jax("--help")


def test_track_loads_no_jax(passage, tmp_path):
    printed_without_jax("track", passage, "--upstream", "left", "--jobs", 1, "--out", tmp_path)
    assert (tmp_path / "fish.csv").exists()


def test_calibrate_loads_no_jax(tmp_path):
    (tmp_path / "pairs.csv").write_text("true_mm,sonar_mm\n600,580\n700,640\n800,770\n900,820\n1000,940\n")
    printed_without_jax("calibrate", tmp_path / "pairs.csv", "--out", tmp_path / "out")
    assert (tmp_path / "out/calibration.json").exists()


def test_daily_on_a_season_with_sonar_fish_and_carcasses_loads_no_jax(tmp_path):
    setup = SeasonSetup(rivers=(RiverSetup(name="Salcha"),), history_years=4)
    season = write_season(simulate_season(setup), tmp_path)
    assert "carcasses" in season.read_text(encoding="utf-8")
    assert "Salcha, 19 Jul" in printed_without_jax("daily", season, "--date", setup.start + timedelta(days=26))
