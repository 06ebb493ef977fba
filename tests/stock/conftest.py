from importlib import resources

import pandas as pd
import pytest

from sonarmix import stock


@pytest.fixture
def example():
    """One table of a shipped case."""
    return lambda case, table: pd.read_csv(resources.files(stock) / "examples" / case / f"{table}.csv")
