"""Files as each release wrote them. They are never made again: every later release must open them as they are."""

import numpy as np
import pandas as pd
import pytest

from sonarmix import open_recording
from sonarmix.report.draws import read_draws
from sonarmix.review.desk import Desk
from sonarmix.review.server import make_app
from sonarmix.season.calibration import load_calibration
from sonarmix.season.season_file import load_season_file
from tests.camp import Page


def test_a_ledger_keeps_its_fish_and_edits(stored, cli):
    """Three fish swam up. One large was accepted, the other large rejected, and the small one flipped."""
    assert cli("daily", stored / "season.toml").status == 0
    day = pd.read_csv(stored / "daily" / "inseason.csv")
    assert day.set_index("group")["raw"].to_dict() == {"large": 1, "small": -1}


def test_clips_and_echograms_open(stored):
    clips = sorted(stored.glob("ledger.clips/*/track-*.h5"))
    assert [open_recording(clip).frame_rate for clip in clips] == pytest.approx([5] * 3)
    page = Page(make_app(Desk.of(load_season_file(stored / "season.toml"))).test_client())
    pictures = [page.client.get(f"/api/recordings/{file['id']}/echogram.png") for file in page.get("overview")["files"]]
    assert [picture.status_code for picture in pictures] == [200, 200]


def test_a_calibration_opens(stored):
    line, _ = load_calibration(stored / "calibration.json")
    assert (line.intercept_mm, line.slope, line.sigma_mm) == pytest.approx((44.82, 0.87156, 54.59), rel=1e-4)


def test_draws_open(stored):
    fit = read_draws(stored / "draws.h5")
    np.testing.assert_array_equal(fit.draws["mean_mm"], np.arange(12).reshape(2, 3, 2))
    assert (fit.coords["species"], fit.diagnostics.max_rhat) == (["chinook", "chum"], 1.002)
