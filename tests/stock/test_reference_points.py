import numpy as np
import pytest

from sonarmix.stock.recruitment.reference_points import Ricker, rate_goal


def curve(productivity, beta):
    return Ricker(*np.broadcast_arrays(np.atleast_1d(productivity).astype(float), beta))


def test_the_published_medians_give_the_reference_points_worked_by_hand():
    ricker = Ricker.corrected(*np.array([[1.58], [1 / 32120], [0.51], [0.34]]))
    points = np.concatenate([ricker.productivity, ricker.s_eq, ricker.s_msy, ricker.u_msy, ricker.msy])
    np.testing.assert_allclose(points, [1.6581, 53259, 20448, 0.6366, 36344], rtol=1e-4)


@pytest.mark.parametrize("productivity", [0.2, 1.5, 2.9, 3.1, 8, 50])
def test_s_msy_is_near_the_top_of_the_yield_curve_at_any_productivity(productivity):
    spawners = np.arange(1, 20_000)
    best = spawners[np.argmax(spawners * np.exp(productivity - 1e-4 * spawners) - spawners)]
    assert curve(productivity, 1e-4).s_msy[0] == pytest.approx(best, rel=0.015)


def test_yield_is_near_msy_within_the_published_range_and_overfished_only_below_it():
    at = [curve(np.log(4.9), 3.1e-5).at(spawners) for spawners in (12_800, 12_950, 28_100, 28_300)]
    assert [point["yield_90"] for point in at] == [0, 1, 1, 0]
    assert [point["overfishing_90"] for point in at] == [1, 0, 0, 0]


def test_recruitment_is_near_its_most_around_one_over_beta():
    # x exp(1 - x) = 0.9 at x = 0.608 and 1.532.
    assert [curve(2, 1e-4).at(s)["recruitment_90"] for s in (6000, 6150, 15_250, 15_400)] == [0, 1, 1, 0]


def test_a_stock_that_cannot_replace_itself_has_no_yield_and_is_overfished():
    failing = curve(-0.2, 1e-4)
    assert (failing.s_msy[0], failing.at(100)["yield_70"], failing.at(100)["overfishing_70"]) == (0, 0, 1)


def test_a_goal_is_rated_by_the_share_of_draws():
    # S_msy is 7,200 for three draws and 72,000 for the fourth.
    rating = rate_goal({"average": curve([2] * 4, np.array([1e-4] * 3 + [1e-5]))}, (6000, 9000)).set_index("at")
    assert rating.loc["lower", ["yield_90", "overfishing_90", "holds_s_msy"]].tolist() == [0.75, 0.25, 0.75]
    assert rating.loc["mean", "escapement"] == 7500
