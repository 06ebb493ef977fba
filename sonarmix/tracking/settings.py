"""What a user may tell the tracker. Everything else is estimated from the recording."""

from dataclasses import dataclass
from typing import Literal

from sonarmix.errors import InputError

# Raised whenever the same frames could give different fish, so that stored results are known to be stale.
TRACKER_VERSION = 4

Side = Literal["left", "right"]
Engine = Literal["numba", "numpy", "jax"]
Device = Literal["cpu", "gpu"]


@dataclass(frozen=True)
class TrackSettings:
    """Holds the choices that tracking leaves to the user.

    Args:
        upstream: The side of the picture, sonar at the bottom, that upstream fish swim towards.
        min_length_mm: The least sonar length of a fish that counts.
        engine: What runs the kernels. All give the same fish: `numba` is fastest, and `numpy` is the reference.
        device: `gpu` runs the dense stage through JAX, whatever `engine` says.

    Raises:
        InputError: A setting is not one of those allowed.

    Example:
        >>> TrackSettings("left", min_length_mm=400).engine
        'numba'
    """

    upstream: Side
    min_length_mm: float = 450.0
    engine: Engine = "numba"
    device: Device = "cpu"

    def __post_init__(self) -> None:
        choices = {"upstream": ("left", "right"), "engine": ("numba", "numpy", "jax"), "device": ("cpu", "gpu")}
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                raise InputError(f'{name} is "{getattr(self, name)}". Use {" or ".join(allowed)}.')
        if not 0 <= self.min_length_mm < float("inf"):
            raise InputError(f"The minimum length is {self.min_length_mm}. Give millimetres, zero or more.")
