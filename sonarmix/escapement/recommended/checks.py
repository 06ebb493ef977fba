"""Whether the fitted mixture describes the marks, and whether it had to leave its priors to do so."""

from typing import NamedTuple

import numpy as np

from sonarmix.arrays import FloatArray
from sonarmix.errors import Note
from sonarmix.models.recommended.mixture import BIN_MM, Mixture, Parameters, shares_of

_NEAR_CUT_BINS = 2
_KOLMOGOROV_99 = 1.63
# Among thousands of marks any curve is rejected, so a misfit must also be large enough to matter.
_HARMLESS_SHARE = 0.03
_FAR_FROM_PRIOR_SD = 3.5


class Check(NamedTuple):
    finding: str
    failed: bool


def _expected_marks(mixture: Mixture, p: Parameters, chances: FloatArray) -> FloatArray:
    """By draw and bin, given each day's number of measured marks of each kind."""
    shares = shares_of(p.log_odds)
    per_chance = mixture.fish.sum(axis=2) / np.einsum("ksr,rds->rdk", chances[:, -1], shares)
    return np.einsum("rks,kbsr->rb", per_chance.mT @ shares, chances[:, :-1])


def _near_cut(marks: FloatArray, expected: FloatArray, rng: np.random.Generator) -> Check:
    total, seen, mean = int(marks.sum()), marks[:_NEAR_CUT_BINS].sum(), expected[:, :_NEAR_CUT_BINS].sum(axis=1)
    lower, upper = np.quantile(rng.binomial(total, (mean / total).clip(0, 1)), [0.005, 0.995])
    finding = (
        f"{seen:,.0f} of {total:,} measured marks lie within {_NEAR_CUT_BINS * BIN_MM:.0f} mm of the cut-off, "
        f"where the mixture expects {mean.mean():,.0f} (99% range {lower:,.0f} to {upper:,.0f})"
    )
    return Check(finding, not lower <= seen <= upper)


def _all_lengths(mixture: Mixture, marks: FloatArray, expected: FloatArray) -> Check:
    seen, fitted = (values.cumsum() / marks.sum() for values in (marks, expected.mean(axis=0)))
    worst = np.abs(seen - fitted).argmax()
    finding = (
        f"{seen[worst]:.0%} of the marks are under {mixture.bins_mm[worst] + BIN_MM / 2:.0f} mm, where the mixture "
        f"expects {fitted[worst]:.0%}"
    )
    return Check(finding, abs(seen[worst] - fitted[worst]) > _HARMLESS_SHARE + _KOLMOGOROV_99 / marks.sum() ** 0.5)


def _calibration(mixture: Mixture, p: Parameters, index: int) -> Check:
    """A line that must move far to fit the marks says that they are not the fish, or the lengths, of the priors."""
    line, fitted = mixture.lines[index], p.coefficients[:, index].mean(axis=0)
    move = fitted - line.coefficients
    distance = np.sqrt(move @ np.linalg.pinv(line.covariance) @ move)
    true_mm = mixture.lengths.mean_mm.mean()
    finding = (
        f"to fit the marks, a fish of {true_mm:.0f} mm must measure {fitted[0] + fitted[1] * true_mm:.0f} on the sonar "
        f"rather than the calibration's {line.sonar_mm(true_mm):.0f}, a change of {distance:.1f} standard errors"
    )
    return Check(finding, distance > _FAR_FROM_PRIOR_SD)


def _scatter(mixture: Mixture, p: Parameters, index: int) -> Check:
    line, fitted_mm = mixture.lines[index], p.sigma_mm[:, index].mean()
    distance = abs(np.log(fitted_mm / line.sigma_mm)) * (2 * line.degrees_of_freedom) ** 0.5
    finding = f"the marks imply a measuring error of {fitted_mm:.0f} mm, and the calibration {line.sigma_mm:.0f}"
    return Check(finding, distance > _FAR_FROM_PRIOR_SD)


def check_fit(
    river: str, mixture: Mixture, p: Parameters, chances: FloatArray, rng: np.random.Generator
) -> tuple[str, list[Note]]:
    """The fit near the cut-off in words, and a warning if any check fails. `chances` are from `species_chances`."""
    marks = mixture.fish.sum(axis=(0, 1))
    if not marks.any():
        message = f"{river}: no sonar fish has a length, so dates alone split them."
        return "none was measured", [Note("warning", message)]
    expected = _expected_marks(mixture, p, chances)
    near_cut = _near_cut(marks, expected, rng)
    checks = [near_cut, _all_lengths(mixture, marks, expected)]
    checks += [check(mixture, p, index) for index in range(len(mixture.lines)) for check in (_calibration, _scatter)]
    failures = "; ".join(check.finding for check in checks if check.failed)
    message = (
        f"{river}: the split by species may be off, because {failures}. Check for other fish among the marks, marks "
        "cut at another length than `min_length_mm`, and the calibration and length priors."
    )
    return near_cut.finding, [Note("warning", message)] if failures else []
