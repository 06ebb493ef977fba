import pytest

from sonarmix.recordings import open_recording
from tests.recordings.files import NAME


@pytest.fixture
def opened(tmp_path):
    """Save bytes as a recording, and open it."""

    def save_and_open(content, name=f"{NAME}.aris"):
        (tmp_path / name).write_bytes(content)
        return open_recording(tmp_path / name)

    return save_and_open
