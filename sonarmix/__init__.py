"""Salmon escapement from imaging sonar and tower counts.

The names here, and those that `sonarmix.simulate` and `sonarmix.stock` export, are the public API.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sonarmix.errors import InputError

if TYPE_CHECKING:
    from sonarmix.escapement.apportion import apportion
    from sonarmix.escapement.expansion import expand
    from sonarmix.recordings import open_recording
    from sonarmix.workflows.calibrate import calibrate
    from sonarmix.workflows.postseason import postseason
    from sonarmix.workflows.track import track

__version__ = "0.2.0"
__all__ = ["InputError", "apportion", "calibrate", "expand", "open_recording", "postseason", "track"]

# Each verb is imported when it is first used, so that nobody waits for JAX or Numba without needing them.
_HOMES = {
    "apportion": "escapement.apportion",
    "calibrate": "workflows.calibrate",
    "expand": "escapement.expansion",
    "open_recording": "recordings",
    "postseason": "workflows.postseason",
    "track": "workflows.track",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sonarmix' has no attribute {name!r}")
    return getattr(importlib.import_module(f"sonarmix.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
