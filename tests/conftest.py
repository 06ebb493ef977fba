import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

from sonarmix.cli.app import main
from sonarmix.simulate import Imaging, Scene, SonarSettings, Swimmer, write_recording
from tests.camp import Camp
from tests.paper_camp import PaperCamp
from tests.recordings.files import NAME, START

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real recordings, sheets and agency results."""
    folder = os.environ.get("SONARMIX_REFERENCE_DATA")
    if not folder:
        pytest.skip("SONARMIX_REFERENCE_DATA is not set; see docs/development.md")
    assert Path(folder).is_dir(), f"SONARMIX_REFERENCE_DATA names no folder: {folder}"
    return Path(folder)


@pytest.fixture
def cli(capsys):
    """Run a command in this process; gives its `status`, `out` and `err`."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code or 0, out=printed.out, err=printed.err)

    return run


@pytest.fixture
def camp(tmp_path):
    return Camp(tmp_path)


@pytest.fixture
def paper(tmp_path, monkeypatch):
    return PaperCamp(tmp_path, monkeypatch)


def pytest_sessionfinish(session):
    """Where everything is meant to be installed, a skip is a failure."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("SONARMIX_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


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
