"""Convergence diagnostics: rank-normalised split R-hat, and bulk and tail effective sample size (Vehtari et al. 2021).

The tests hold them to ArviZ's. They are written here because `arviz-stats` is slow to import and takes one parameter at
a time, and the daily projection checks its chains after every block of draws.
"""

from collections.abc import Iterable

import numpy as np
from scipy import fft
from scipy.special import ndtri

from sonarmix.arrays import FloatArray
from sonarmix.inference.fit import MAX_RHAT, MIN_ESS, Diagnostics
from sonarmix.notes import Note

_VALUES_AT_ONCE = 1_000_000


def _split(draws: FloatArray) -> FloatArray:
    """Split each chain in two, turning (chain, draw, ...) into (parameter, half chain, draw)."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    return np.moveaxis(halves.reshape(len(halves), half, -1), -1, 0)


def _normal_scores(chains: FloatArray) -> FloatArray:
    """Replace each parameter's draws by the normal quantiles of their ranks."""
    flat = chains.reshape(len(chains), -1)
    size = flat.shape[1]
    quantiles = ndtri((np.arange(1, size + 1) - 3 / 8) / (size + 1 / 4))
    scores = np.empty(flat.shape)
    # Ties are rare and are not averaged, except in a stuck chain, which its ranks then give away.
    np.put_along_axis(scores, np.argsort(flat, axis=1), quantiles[None], axis=1)
    return scores.reshape(chains.shape)


def _variances(chains: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the variance within chains, and the estimate of the posterior's variance."""
    length = chains.shape[-1]
    within = chains.var(axis=-1, ddof=1).mean(axis=-1)
    return within, within * (length - 1) / length + chains.mean(axis=-1).var(axis=-1, ddof=1)


def rhat(draws: FloatArray) -> FloatArray:
    """Return the worse of each parameter's bulk and folded R-hat, from draws shaped (chain, draw, ...)."""
    chains = _split(draws)
    folded = np.abs(chains - np.median(chains, axis=(1, 2), keepdims=True))
    within, overall = np.stack([_variances(_normal_scores(values)) for values in (chains, folded)], axis=1)
    return np.sqrt(overall / within).max(axis=0).reshape(draws.shape[2:])


def _effective_size(chains: FloatArray) -> FloatArray:
    """Return the effective sample size of each parameter's split chains, by Geyer's initial monotone sequence."""
    _, count, length = chains.shape
    padded = fft.next_fast_len(2 * length, real=True)
    power = np.abs(fft.rfft(chains - chains.mean(axis=-1, keepdims=True), padded)) ** 2
    autocovariance = fft.irfft(power.mean(axis=1), padded)[:, :length] / length
    within, overall = _variances(chains)
    correlation = 1 - (within[:, None] - autocovariance) / overall[:, None]
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(np.maximum(correlation[:, :-1:2] + correlation[:, 1::2], 0), axis=1)
    # Half of the first pair left out steadies the estimate for chains that alternate.
    last = np.take_along_axis(correlation, np.minimum(2 * (pairs > 0).sum(axis=1, keepdims=True), length - 1), axis=1)
    time = np.maximum(2 * pairs.sum(axis=1) - 1 + np.maximum(last[:, 0], 0), 1 / np.log10(count * length))
    return count * length / time


def ess_bulk(draws: FloatArray) -> FloatArray:
    """Return each parameter's bulk effective sample size, from draws shaped (chain, draw, ...)."""
    return _effective_size(_normal_scores(_split(draws))).reshape(draws.shape[2:])


def ess_tail(draws: FloatArray) -> FloatArray:
    """Return the lesser effective sample size of each parameter's 5% and 95% quantiles, on which an interval rests."""
    chains = _split(draws)
    sizes = np.full((2, len(chains)), float(chains[0].size))
    limits = np.quantile(draws, [0.05, 0.95], axis=(0, 1)).reshape(2, -1, 1, 1)
    for size, limit in zip(sizes, limits, strict=True):
        below = chains <= limit
        # Where the greatest value is so common as to be the quantile, that quantile is in no doubt.
        if (varies := ~below.all(axis=(1, 2))).any():
            size[varies] = _effective_size(below[varies].astype(float))
    return sizes.min(axis=0).reshape(draws.shape[2:])


def diagnose(parameters: Iterable[FloatArray], divergences: int = 0) -> Diagnostics:
    """Return the worst R-hat and effective sample sizes over arrays shaped (chain, draw, ...).

    A parameter that is not finite, or that never moved in some chain, has not converged.
    """
    columns = np.concatenate([draws.reshape(*draws.shape[:2], draws[0, 0].size) for draws in parameters], axis=2)
    total = columns.shape[0] * columns.shape[1]
    if not columns.size or not np.isfinite(columns).all() or (np.ptp(columns, axis=1) == 0).any():
        return Diagnostics(np.inf, 0.0, divergences, total, 0.0)
    step = max(1, _VALUES_AT_ONCE // total)
    parts = [columns[..., first : first + step] for first in range(0, columns.shape[2], step)]
    return Diagnostics(
        max_rhat=max(float(rhat(part).max()) for part in parts),
        min_ess_bulk=min(float(ess_bulk(part).min()) for part in parts),
        divergences=divergences,
        draws=total,
        min_ess_tail=min(float(ess_tail(part).min()) for part in parts),
    )


def convergence_notes(label: str, diagnostics: Diagnostics) -> list[Note]:
    """Return the notes that a fit's diagnostics call for, each starting with `label`.

    No convergence, or divergences in over 1% of the draws, is a warning. Fewer divergences are a `check`.
    """
    notes = []
    if not diagnostics.converged:
        causes = [
            f"the search for {search.what} stopped at its cap of {search.steps} steps"
            for search in diagnostics.searches
            if not search.settled
        ]
        if not diagnostics.mixed:
            tails = "" if diagnostics.min_ess_tail is None else f", and {diagnostics.min_ess_tail:.0f} in the tails"
            causes.append(
                f"R-hat {diagnostics.max_rhat:.3f}, effective sample size {diagnostics.min_ess_bulk:.0f}{tails}; "
                f"it needs under {MAX_RHAT} and over {MIN_ESS}"
            )
        message = (
            f"{label}: THE FIT HAS NOT CONVERGED ({'; '.join(causes)}). "
            "Do not use the estimates that rest on it. Check its inputs."
        )
        notes.append(Note("warning", message, code="not-converged"))
    if diagnostics.divergences:
        often = diagnostics.divergences > 0.01 * diagnostics.draws
        message = f"{label}: {diagnostics.divergences} of {diagnostics.draws} draws diverged"
        notes.append(
            Note("warning", f"{message}, so its tails may be wrong.", code="many-divergences")
            if often
            else Note("check", f"{message}.", code="few-divergences")
        )
    return notes
