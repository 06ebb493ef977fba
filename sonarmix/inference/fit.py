"""A fitted model as plain arrays, so that it can be cached, stored and read without JAX."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from sonarmix.arrays import FloatArray

MAX_RHAT = 1.01
MIN_ESS_BULK = 400


@dataclass(frozen=True)
class Diagnostics:
    """The worst rank-normalised split R-hat and bulk effective sample size over a model's parameters."""

    max_rhat: float
    min_ess_bulk: float
    divergences: int
    draws: int

    @property
    def converged(self) -> bool:
        return self.max_rhat < MAX_RHAT and self.min_ess_bulk > MIN_ESS_BULK


@dataclass(frozen=True)
class Fit:
    """Posterior draws, each shaped (chain, draw, ...). `dims` names the further axes, and `coords` labels them."""

    draws: dict[str, FloatArray]
    diagnostics: Diagnostics
    dims: dict[str, list[str]] = field(default_factory=dict)
    coords: dict[str, list[Any]] = field(default_factory=dict)

    def pooled(self, name: str) -> FloatArray:
        """One parameter's draws with the chains joined."""
        values = self.draws[name]
        return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


class Runner(Protocol):
    """Runs `fit(**inputs)` under a label. A workflow supplies one that caches by the inputs and shows progress."""

    def __call__(self, label: str, fit: Callable[..., Fit], /, **inputs: Any) -> Fit: ...


def run_directly(label: str, fit: Callable[..., Fit], /, **inputs: Any) -> Fit:
    return fit(**inputs)
