"""`sonarmix export`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from sonarmix.cli import console

Format = Literal["arisfish", "arisfish-xml", "echotastic", "mot", "hdf5", "video", "echogram"]


def export(
    source: Annotated[
        Path, typer.Argument(help="The folder that track wrote, a season file, or (for frames alone) recordings.")
    ],
    form: Annotated[Format, typer.Option("--format", case_sensitive=False, help="What to write for each recording.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")],
    match: Annotated[str, typer.Option(metavar="TEXT", help="Only recordings whose name holds this text.")] = "",
    all_tracks: Annotated[
        bool, typer.Option("--all-tracks", help="In mot, video and echogram, also the tracks that were not counted.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that are already in DIR.")] = False,
) -> None:
    """Write fish and frames for other programs."""
    from sonarmix.workflows.export import ExportOptions, exportable_at, reviewed_recordings
    from sonarmix.workflows.export import export as run

    items = reviewed_recordings(source) if source.suffix.lower() == ".toml" else exportable_at(source)
    with console.progress_bar() as progress:
        done = run(items, out, ExportOptions(form, match, all_tracks, overwrite), progress)
    console.out.print(f"Wrote {len(done.files)} {'file' if len(done.files) == 1 else 'files'} in {out}")
    console.finish(done.notes, listed_in=None)
