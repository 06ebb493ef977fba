"""Record what a new release promises: `python -m tests.released.snapshot 0.2`, run once, at the release's commit."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from tests.released import inputs, review

HERE = Path(__file__).parent


def _text(value, depth):
    """Return JSON with a line for each flag, parameter or table."""
    if not (depth and isinstance(value, dict) and value):
        return json.dumps(value)
    lines = ",\n".join(f"{json.dumps(key)}: {_text(item, depth - 1)}" for key, item in value.items())
    return "{\n  " + lines.replace("\n", "\n  ") + "\n}"


def take(scratch):
    """Yield each kind of promise with its description."""
    yield "commands", inputs.commands()
    yield "signatures", inputs.signatures()
    yield "settings", inputs.settings()
    client = review.review_client(shutil.copytree(HERE / "0.1", scratch / "camp"))
    yield "routes", review.routes(client)
    yield "requests", review.REQUESTS
    yield "replies", review.replies(client, review.REQUESTS)


def main(release):
    folder = HERE / release / "promises"
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        for kind, described in take(Path(scratch)):
            (folder / f"{kind}.json").write_text(_text(described, 2) + "\n", encoding="utf-8", newline="")


if __name__ == "__main__":
    main(*sys.argv[1:])
