import copy
import shutil

import pytest

from sonarmix.ledger.database import Ledger
from tests.paper_camp import at


@pytest.fixture
def reviewed(paper):
    """Two files of three salmon each. Since the last backup the first was rejected and the second flipped."""
    for hour in (0, 1):
        paper.file("north", at(hour=hour), up=3)
    paper.update()
    page = paper.page()
    first, second, *_ = page.counted()
    page.edit(first, "reject")
    page.edit(second, "flip")
    return paper


@pytest.fixture
def second_laptop():
    """Gives a camp as it is on another laptop, to which its folder is copied now."""

    def copied(camp, name="other"):
        other = copy.copy(camp)
        other.season = shutil.copytree(camp.season.parent, camp.root / name) / camp.season.name
        other.ledger, other.out = Ledger.beside(other.season), other.season.parent / "daily"
        return other

    return copied
