import pytest

from tests.camp.rig import Camp


@pytest.fixture
def camp(tmp_path):
    return Camp(tmp_path)
