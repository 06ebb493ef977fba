"""Known truth to recordings and seasons."""

from sonarmix.recordings.writers import SonarSettings
from sonarmix.simulate.render import scene_blocks, write_recording
from sonarmix.simulate.scene import Clutter, Imaging, Outage, Scene, Swimmer, WindowChange
from sonarmix.simulate.truth import scene_truth

__all__ = [
    "Clutter",
    "Imaging",
    "Outage",
    "Scene",
    "SonarSettings",
    "Swimmer",
    "WindowChange",
    "scene_blocks",
    "scene_truth",
    "write_recording",
]
