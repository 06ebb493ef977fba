"""`sonarmix simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sonarmix.cli import console

if TYPE_CHECKING:
    from sonarmix.simulate import Scene

simulate = typer.Typer(help="Make recordings or a season whose truth is known.", no_args_is_help=True)

Out = Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same files.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Write even if DIR is not empty.")]


def _write(scenes: "list[Scene]", out: Path, overwrite: bool, settings: dict[str, object]) -> None:
    from sonarmix.workflows.simulate import check_unused, write_scenes

    check_unused(out, overwrite)
    with console.progress_bar() as progress:
        truth = write_scenes(scenes, out, settings, progress)
    console.out.print(f"Wrote {len(scenes)} recordings with {len(truth)} fish, and their truth, in {out}")
    console.out.print(f"Upstream is {scenes[0].upstream}.")


@simulate.command()
def recordings(
    out: Out,
    count: Annotated[int, typer.Option(metavar="N", min=1, max=10_000, help="How many files.")] = 8,
    seconds: Annotated[float, typer.Option(min=1, max=3600, help="The length of each, at up to 2 MB a second.")] = 30,
    condition: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="clear, faint, far, weedy, milling, disturbed, group or flood [default: each in turn]."
        ),
    ] = None,
    upstream: Annotated[Literal["left", "right"], typer.Option(help="The side upstream fish swim towards.")] = "left",
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Hard scenes on sonars of every kind, as .aris and .ddf files."""
    from sonarmix.workflows.simulate import hourly_scenes

    scenes = hourly_scenes(condition, count=count, seconds=seconds, upstream=upstream, seed=seed)
    settings = {"count": count, "seconds": seconds, "condition": condition, "upstream": upstream, "seed": seed}
    _write(scenes, out, overwrite, dict(settings))


@simulate.command()
def samples(out: Out, overwrite: Overwrite = False) -> None:
    """Three small, easy recordings, one in each file format."""
    from sonarmix.simulate.samples import sample_scenes

    _write(sample_scenes(), out, overwrite, {"scenes": "samples", "upstream": "left"})


@simulate.command()
def season(out: Out, seed: Seed = 0, overwrite: Overwrite = False) -> None:
    """A season file with tower sheets, sonar marks and history, and the true totals."""
    from sonarmix.simulate import simulate_season, write_season
    from sonarmix.workflows.simulate import check_unused

    check_unused(out, overwrite)
    console.out.print(f"Wrote {write_season(simulate_season(seed=seed), out)}, its inputs and its truth.")


@simulate.command()
def week(out: Out, seed: Seed = 0, overwrite: Overwrite = False) -> None:
    """A two-bank camp's drive to practise on (700 MB): a flood, a dead sonar, a copied folder and a cut-off file."""
    from sonarmix.simulate.week import UPSTREAM, Week, write_week
    from sonarmix.workflows.simulate import check_unused

    check_unused(out, overwrite)
    with console.progress_bar() as progress:
        truth = write_week(Week(seed=seed), out, progress)
    console.out.print(f"Wrote a week with {len(truth)} fish, and their truth, in {out}")
    console.out.print(" ".join(f"Upstream is {side} on the {bank} bank." for bank, side in UPSTREAM.items()))
