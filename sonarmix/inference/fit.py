"""A fitted model as plain arrays, so that it can be cached, stored and read without JAX."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol

from sonarmix.arrays import FloatArray

MAX_RHAT = 1.01
MIN_ESS = 400


@dataclass(frozen=True)
class Search:
    """Records one iterative search behind a fit: `what` it looked for, its `steps`, and whether it `settled`.

    One that did not settle was stopped at its cap.
    """

    what: str
    steps: int
    settled: bool


@dataclass(frozen=True)
class Diagnostics:
    """Holds the worst R-hat and effective sample sizes of a fit, and its divergences and draws in all chains.

    `min_ess_tail` is None in draws that release 0.1.0 stored. An approximate fit lists its `searches`.
    """

    max_rhat: float
    min_ess_bulk: float
    divergences: int
    draws: int
    min_ess_tail: float | None = None
    searches: tuple[Search, ...] = ()

    @staticmethod
    def independent(draws: int, searches: Iterable[Search] = ()) -> "Diagnostics":
        """Return the diagnostics of independent draws. They have no chain to mix, so each is an effective draw."""
        return Diagnostics(1.0, draws, 0, draws, draws, tuple(searches))

    @property
    def mixed(self) -> bool:
        """Return whether the chains agree, and hold enough draws for both an estimate and its interval."""
        tails = self.min_ess_tail is None or self.min_ess_tail > MIN_ESS
        return self.max_rhat < MAX_RHAT and self.min_ess_bulk > MIN_ESS and tails

    @property
    def converged(self) -> bool:
        return self.mixed and all(search.settled for search in self.searches)


@dataclass(frozen=True)
class Fit:
    """Holds a model's posterior draws and their diagnostics.

    Attributes:
        draws: By parameter, an array shaped (chain, draw, ...).
        diagnostics: Whether the draws can be trusted.
        dims: By parameter, the names of its axes after chain and draw.
        coords: By axis, its labels.
    """

    draws: dict[str, FloatArray]
    diagnostics: Diagnostics
    dims: dict[str, list[str]] = field(default_factory=dict)
    coords: dict[str, list[Any]] = field(default_factory=dict)

    def pooled(self, name: str) -> FloatArray:
        """Return one parameter's draws with the chains joined, shaped (draw, ...)."""
        values = self.draws[name]
        return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


class Runner(Protocol):
    """Runs `fit(**inputs)` under a label. A workflow supplies one that caches by the inputs and shows progress."""

    def __call__(self, label: str, fit: Callable[..., Fit], /, **inputs: Any) -> Fit: ...


def run_directly(label: str, fit: Callable[..., Fit], /, **inputs: Any) -> Fit:
    """Return `fit(**inputs)`. This is the `Runner` that caches and shows nothing."""
    return fit(**inputs)
