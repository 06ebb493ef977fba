"""`sonarmix review`."""

from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sonarmix.cli import console

if TYPE_CHECKING:
    from werkzeug.serving import BaseWSGIServer

Port = Annotated[int | None, typer.Option(metavar="N", min=0, max=65535, help="[default: 8642, or any that is free]")]
Browser = Annotated[bool, typer.Option(help="Open the page in this computer's browser.")]


def serve(server: "BaseWSGIServer", words: str, *, browser: bool) -> None:
    """Print `words` with the page's {address}, open it if asked to, and serve it until Ctrl-C."""
    import threading
    import webbrowser

    from sonarmix.review.server import address_of

    console.out.print(words.format(address=address_of(server)))
    if browser and console.out.is_terminal:
        threading.Thread(target=webbrowser.open, args=(address_of(server),), daemon=True).start()
    with suppress(KeyboardInterrupt):
        server.serve_forever()


def review(
    season: Annotated[Path, typer.Argument(metavar="SEASON.toml", help="The season file.")],
    port: Port = None,
    browser: Browser = True,
    track: Annotated[bool, typer.Option(help="Track new recordings, at the start and as they appear.")] = True,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Files tracked at once [default: one a core, up to 4].")
    ] = None,
) -> None:
    """Open the camp's page: track new recordings, check the fish, and get the day's count."""
    import webbrowser

    from sonarmix.review.desk import Desk
    from sonarmix.review.morning import Morning
    from sonarmix.review.one_page import OnePage
    from sonarmix.review.server import address_of, open_server
    from sonarmix.season.season_file import load_season_file

    desk = Desk.of(load_season_file(season))
    with ExitStack() as stack:
        page = stack.enter_context(OnePage(desk.ledger))
        # A script that names a port, or wants no browser, expects a server of its own.
        if port is None and browser and (address := page.already_at()):
            console.out.print(f"Review at {address}\nThis season's page is already running in another window.")
            if console.out.is_terminal:
                webbrowser.open(address)
            return
        morning = Morning(desk)
        server = stack.enter_context(open_server(morning, port))
        page.announce(address_of(server))
        stack.enter_context(morning.running(track=track, jobs=jobs))
        words = "Review at {address}\nEvery edit is saved at once. To stop, close this window or press Ctrl-C."
        serve(server, words, browser=browser)
