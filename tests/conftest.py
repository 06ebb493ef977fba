import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from sonarmix.cli.app import main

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


def pytest_sessionfinish(session):
    """Where everything is meant to be installed, a skip is a failure."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("SONARMIX_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
