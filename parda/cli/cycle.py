"""`parda cycle`."""

from typing import TYPE_CHECKING

import click

from parda.cli.options import with_case

if TYPE_CHECKING:
    from parda.settings.case import Case


@click.command("cycle")
@with_case
@click.option("--resume", is_flag=True, help="Go on after the last finished cycle in the output folder, if any.")
def command(case: "Case", resume: bool) -> None:
    """Make analyses of one window after another, with the model carrying each to the next."""
    from parda.cli.display import display, table
    from parda.cycling.run import cycle
    from parda.parallel.communicator import Communicator

    comm = Communicator.world()
    with display(comm) as progress:
        records = cycle(case, comm, progress, resume)
    rows = [
        [str(record["number"]), record["start"], fit["variable"], fit["role"], f"{fit['count']:,}"]
        + [f"{fit[measure]:.4f}" for measure in ("rms_before", "rms_after")]
        for record in records
        for fit in record["fit"]
    ]
    if rows:
        header = ["cycle", "start", "observed - model", "role", "count", "RMS before", "RMS after"]
        click.echo("\n" + table(header, rows, text_columns=4))
    click.echo(f"\nThe {len(records)} cycle(s) are in {case.output.directory}")
