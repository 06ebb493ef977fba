"""A fitted model as plain arrays, so that it can be cached, stored and read without JAX."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from sonarmix.arrays import FloatArray

MAX_RHAT = 1.01
MIN_ESS_BULK = 400


@dataclass(frozen=True)
class Diagnostics:
    """Holds the worst R-hat and bulk effective sample size of a fit, and its divergences and draws in all chains."""

    max_rhat: float
    min_ess_bulk: float
    divergences: int
    draws: int

    @property
    def converged(self) -> bool:
        return self.max_rhat < MAX_RHAT and self.min_ess_bulk > MIN_ESS_BULK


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
