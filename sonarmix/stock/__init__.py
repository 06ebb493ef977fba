"""Yearly estimates to goals: stock-recruit analysis, run reconstruction, mark-recapture and creel surveys."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sonarmix.stock.angler_survey import creel
    from sonarmix.stock.reconstruction import reconstruct
    from sonarmix.stock.recruitment.analysis import recruit
    from sonarmix.stock.recruitment.inputs import RecruitSettings
    from sonarmix.stock.tagging import chapman, mark_recapture

__all__ = ["RecruitSettings", "chapman", "creel", "mark_recapture", "reconstruct", "recruit"]

# Each is imported on first use, so that no method waits for another's libraries.
_MODULES = {
    "RecruitSettings": "recruitment.inputs",
    "chapman": "tagging",
    "creel": "angler_survey",
    "mark_recapture": "tagging",
    "reconstruct": "reconstruction",
    "recruit": "recruitment.analysis",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
