"""What a tower misses at each clarity, on simulated pairs whose every fish is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sonarmix.escapement.recommended import estimate
from sonarmix.escapement.recommended.clarity import fit_detection
from sonarmix.escapement.rules import preset
from sonarmix.simulate import RiverSetup, RunSetup, SeasonSetup, simulate_season

SEEN = np.array([0.9, 0.65, 0.35])
SOCKEYE = RunSetup(species="sockeye", fish=6000, middle_day=22, spread_days=9, male_mm=(750, 30), female_mm=(750, 30))


def simulated_pairs(rng, days=24, day_sd=0.5):
    """Return days on which a sonar counts every fish. Each has its own clarity, and its own luck in log odds."""
    rating = rng.integers(3, size=days)
    seen = 1 / (1 + (1 / SEEN[rating] - 1) * np.exp(rng.normal(0, day_sd, days)))
    fish = rng.poisson(rng.gamma(2, 20, days))
    times = pd.date_range("2025-07-01", periods=days)
    return pd.DataFrame({"time": times, "clarity": rating + 1.0, "tower": rng.binomial(fish, seen), "sonar": fish})


def test_the_interval_holds_the_salmon_that_passed_on_days_without_the_sonar():
    held, errors, widths = [], [], []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        days = simulated_pairs(rng)
        pairs, alone = days[:12], days[12:]
        detection = fit_detection(pairs, days["clarity"], np.ones(400), rng)
        counted = alone.groupby("clarity")["tower"].sum().reindex(detection.paired.index, fill_value=0)
        ratio = detection.passed(counted.to_numpy()[:, None], rng)[:, 0] / alone["sonar"].sum()
        lower, upper = np.quantile(ratio, [0.025, 0.975])
        held.append(lower <= 1 <= upper)
        errors.append(np.log(np.median(ratio)))
        widths.append(np.log(upper / lower))
    assert np.mean(held) >= 0.9
    assert np.mean(errors) == pytest.approx(0, abs=0.04)
    # An exact interval would be 3.9 SDs wide. That of a dozen days should be wider, but not twice as wide.
    assert np.median(widths) < 7 * np.std(errors)


def test_a_clarity_that_was_never_paired_is_less_sure_and_the_sonars_own_misses_count():
    rng = np.random.default_rng(0)
    days = simulated_pairs(rng, days=90, day_sd=0)
    seen = fit_detection(days[days["clarity"] < 3], days["clarity"], np.full(2000, 1.25), rng).seen
    assert np.median(seen[:, :2], axis=0) == pytest.approx(SEEN[:2] / 1.25, rel=0.08)
    assert np.log(seen[:, 2]).std() > 5 * np.log(seen[:, 1]).std()


def murky_season(seed, sonar_sees=1.0, sonar_days=slice(None, None, 2), seen=SEEN):
    """Return a season whose tower misses fish by each day's clarity and whose sonar ran on some days, and its total."""
    river = RiverSetup(name="Kuka", runs=(SOCKEYE,), stations=("North",))
    setup = SeasonSetup(
        rivers=(river,), history_years=0, floods=0, outages=0, carcasses_per_run=0, downstream_share=0, size_sd=0
    )
    season, rng = simulate_season(setup, seed=seed), np.random.default_rng(seed)
    (river,) = season.data.rivers
    rating = river.tower["time"].dt.day.to_numpy() % 3
    tower = river.tower.assign(clarity=rating + 1.0, count=rng.binomial(river.tower["count"].astype(int), seen[rating]))
    fish, coverage = (
        rows[rows["time"].dt.normalize().isin(river.days[sonar_days])] for rows in (river.fish, river.coverage)
    )
    river = replace(river, tower=tower, fish=fish[rng.random(len(fish)) < sonar_sees], coverage=coverage)
    return replace(season.data, rivers=(river,)), season.totals["escapement"].item()


def test_the_corrected_total_is_right_where_the_reported_one_is_low():
    seasons = [murky_season(seed) for seed in range(4)]
    totals = pd.concat([estimate(data, preset("recommended")).totals.assign(truth=truth) for data, truth in seasons])
    assert (totals["upper95"] < totals["truth"]).all()
    assert (totals["estimate_clarity_corrected"] / totals["truth"]).mean() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    ("sonar", "why"),
    [
        ({"sonar_sees": 0.5, "seen": np.ones(3)}, "the tower saw more"),
        ({"sonar_days": slice(1)}, "saw under 20 salmon"),
    ],
)
def test_a_sonar_that_is_no_yardstick_corrects_nothing_and_the_report_says_why(sonar, why):
    result = estimate(murky_season(0, **sonar)[0], preset("recommended"))
    assert result.totals["estimate_clarity_corrected"].isna().all()
    assert any(why in remark for remark in result.remarks)
