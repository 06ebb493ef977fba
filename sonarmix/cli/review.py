"""`sonarmix review`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from sonarmix.cli import console


def review(
    season: Annotated[Path, typer.Argument(metavar="SEASON.toml", help="The season file.")],
    port: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=65535, help="[default: 8642, or any that is free]")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in this computer's browser.")] = True,
) -> None:
    """Check the tracker's fish on a local page."""
    import threading
    import webbrowser

    from sonarmix.review.desk import Desk
    from sonarmix.review.server import LOOPBACK, open_server
    from sonarmix.season.season_file import load_season_file

    with open_server(Desk.of(load_season_file(season)), port) as server, suppress(KeyboardInterrupt):
        address = f"http://{LOOPBACK}:{server.port}/"
        console.out.print(f"Review at {address}\nEvery edit is saved at once. Press Ctrl-C here to stop.")
        if browser and console.out.is_terminal:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        server.serve_forever()
