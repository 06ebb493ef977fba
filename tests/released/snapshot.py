"""Record what a new release promises: `python -m tests.released.snapshot 0.2`, run once, at the release's commit."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

from sonarmix import simulate, stock
from tests.released import inputs, outputs, review

HERE = Path(__file__).parent


def _text(value, depth):
    """Return JSON with a line for each flag, parameter or table."""
    if not (depth and isinstance(value, dict) and value):
        return json.dumps(value)
    lines = ",\n".join(f"{json.dumps(key)}: {_text(item, depth - 1)}" for key, item in value.items())
    return "{\n  " + lines.replace("\n", "\n  ") + "\n}"


def _backtest(work, out):
    rivers = (simulate.RiverSetup(name="Chena", stations=()),)
    path = simulate.write_season(simulate.simulate_season(simulate.SeasonSetup(rivers=rivers, history_years=6)), work)
    outputs.run("backtest", path, "--out", out, "--method", "recommended", "--species", "chinook", "--folds", 3)


def _fitted_priors(work, out):
    season = outputs.small_season(stations=("North",), history_years=2, carcasses_per_run=40)
    outputs.run("postseason", simulate.write_season(season, work), "--method", "agency", "--out", out)


# Too slow for test_outputs.py. The tests that already run these call `assert_columns_kept`.
SLOW_COMMANDS = {
    "postseason with fitted priors": _fitted_priors,
    "backtest": _backtest,
    "demo": lambda work, out: outputs.run("demo", "--out", out),
    "stock recruit": lambda work, out: outputs.run("stock", "recruit", "--example", "kenai-chinook", "--out", out),
}


def _columns(scratch):
    for name, command in (outputs.COMMANDS | SLOW_COMMANDS).items():
        command(shutil.copytree(outputs.STORED, scratch / "work" / name), scratch / name)
        yield name, outputs.columns(scratch / name)


def _results(scratch):
    for calls in outputs.CALLS.values():
        yield from ((name, outputs.result(value)) for name, value in calls(scratch))
    years, ages = (pd.read_csv(scratch / "stock recruit" / "case" / f"{name}.csv") for name in ("years", "ages"))
    settings = stock.RecruitSettings(indices={"scpue": "inriver", "ccpue": "run"})
    fitted = stock.recruit(years=years, ages=ages, settings=settings, goal=(15_000, 30_000), draws=1000)
    yield "recruit", outputs.result(fitted)


def take(scratch):
    """Yield each kind of promise with its description."""
    yield "commands", inputs.commands()
    yield "signatures", inputs.signatures()
    yield "settings", inputs.settings()
    client = review.review_client(shutil.copytree(HERE / "0.1", scratch / "camp"))
    yield "routes", review.routes(client)
    yield "requests", review.REQUESTS
    yield "replies", review.replies(client, review.REQUESTS)
    yield "columns", dict(_columns(scratch))
    yield "results", dict(_results(scratch))


def main(release):
    folder = HERE / release / "promises"
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        for kind, described in take(Path(scratch)):
            (folder / f"{kind}.json").write_text(
                _text(described, 3 if kind == "results" else 2) + "\n", encoding="utf-8", newline=""
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
