"""Known truth to recordings and seasons."""

from sonarmix.recordings.writers import SonarSettings
from sonarmix.simulate.agency_files import write_season
from sonarmix.simulate.render import scene_blocks, write_recording
from sonarmix.simulate.scene import Clutter, Imaging, Outage, Scene, Swimmer, WindowChange
from sonarmix.simulate.season import RiverSetup, RunSetup, SeasonSetup, simulate_season
from sonarmix.simulate.truth import scene_truth

__all__ = [
    "Clutter",
    "Imaging",
    "Outage",
    "RiverSetup",
    "RunSetup",
    "Scene",
    "SeasonSetup",
    "SonarSettings",
    "Swimmer",
    "WindowChange",
    "scene_blocks",
    "scene_truth",
    "simulate_season",
    "write_recording",
    "write_season",
]
