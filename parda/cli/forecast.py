"""`parda forecast`."""

from typing import TYPE_CHECKING

import click

from parda.cli.options import with_case

if TYPE_CHECKING:
    from parda.settings.case import Case


@click.command("forecast")
@with_case
def command(case: "Case") -> None:
    """Run the ocean model from the background over the window, and write its daily states."""
    from parda.cli.display import display, table
    from parda.parallel.communicator import Communicator
    from parda.workflow.forecast import TRAJECTORY, forecast

    comm = Communicator.world()
    with display(comm) as progress:
        result = forecast(case, comm, progress)
    if budget := result["budget"]:
        rows = [
            [term.replace("_", " "), *(f"{budget[name][term]:.4e}" for name in ("heat", "salt"))]
            for term in budget["heat"]
        ]
        click.echo("\n" + table(["budget", "heat, J", "salt, kg"], rows))
    click.echo(
        f"\n{result['steps']:,} steps in {result['seconds']:.1f} s on {comm.size} rank(s).\n"
        f"The states are in {case.output.directory / TRAJECTORY}"
    )
