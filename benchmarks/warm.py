"""Importing this loads all that `daily` and `review` use, so that a process forked afterwards starts at once.

The server's two helper processes would each spend seconds on imports, and be killed before they did anything. So they
are left out: `daily`, which runs beside the server, does their work with the same code.
"""

import tempfile
import threading
from pathlib import Path

import scipy.optimize  # noqa: F401

import sonarmix.cli.app
import sonarmix.review.server  # noqa: F401
from sonarmix.review.helper import Apart
from sonarmix.simulate.week import Week, write_week
from sonarmix.workflows.daily import Request, run_daily

SEASON = """\
year = 2024
rules.min_period_s = 10
[rivers.Salcha]
start = 2024-07-10
end = 2024-07-16
stations = [{ name = "north", recordings = "north", upstream = "left" }]
"""

Apart.__call__ = lambda *_: threading.Event().wait()
with tempfile.TemporaryDirectory() as _folder:
    write_week(Week(hours=[0], seconds=12, fish_per_file=1), Path(_folder))
    Path(_folder, "season.toml").write_text(SEASON, encoding="utf-8")
    run_daily(Request(Path(_folder, "season.toml"), jobs=1))
