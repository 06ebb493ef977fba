import numpy as np
import pytest

from sonarmix.recordings import open_recording
from sonarmix.simulate import Imaging, Scene, SonarSettings, Swimmer, write_recording
from tests.recordings.files import NAME, START


@pytest.fixture
def opened(tmp_path):
    """Save bytes as a recording, and open it."""

    def save_and_open(content, name=f"{NAME}.aris"):
        (tmp_path / name).write_bytes(content)
        return open_recording(tmp_path / name)

    return save_and_open


@pytest.fixture(scope="session")
def passage(tmp_path_factory):
    """Twenty seconds from 08:00 in which one salmon goes up at 5 m, one goes down at 6.5 m, and one is too small."""
    fish = [
        Swimmer(true_mm=800, time_s=6, range_m=5),
        Swimmer(true_mm=750, time_s=14, range_m=6.5, direction="down"),
        Swimmer(true_mm=280, time_s=10, range_m=3.5),
    ]
    sonar = SonarSettings(beams=48, samples=320, range_start_m=2, range_end_m=8, frame_rate=5)
    path = tmp_path_factory.mktemp("passage") / f"{NAME}.aris"
    write_recording(Scene(sonar=sonar, seconds=20, start_time=START, fish=fish, imaging=Imaging(stones=0)), path)
    return path


@pytest.fixture
def blank(passage):
    """The content of a recording like `passage`, but with nothing in its frames."""
    content = np.fromfile(passage, np.uint8)
    content[1024:].reshape(100, -1)[:, 1024:] = 0
    return content.tobytes()
