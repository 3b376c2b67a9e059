"""`parda analyse`."""

from typing import TYPE_CHECKING

import click

from parda.cli.options import with_case

if TYPE_CHECKING:
    from parda.settings.case import Case


@click.command("analyse")
@with_case
@click.option("--resume", is_flag=True, help="Go on from the checkpoint in the output folder, if there is one.")
def command(case: "Case", resume: bool) -> None:
    """Make one analysis, and write its increments to the case's output folder."""
    from parda.cli.display import display
    from parda.cli.summary import closing_words
    from parda.parallel.communicator import Communicator
    from parda.workflow.analysis import analyse

    comm = Communicator.world()
    with display(comm) as progress:
        summary = analyse(case, comm, progress, resume)
    click.echo(f"\n{closing_words(summary)}\nResults are in {case.output.directory}")
