import shutil
from pathlib import Path

import pytest

from tests.released.promises import RELEASES


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def stored(release, tmp_path):
    """A copy of the files that a release wrote."""
    return Path(shutil.copytree(Path(__file__).with_name(release), tmp_path / "camp"))
