"""`parda tune`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from parda.cli.options import with_case

if TYPE_CHECKING:
    from parda.settings.case import Case


@click.command("tune", short_help="Fit the errors' amplitudes to departures, and write them as keys.")
@with_case
@click.argument("folders", nargs=-1, type=click.Path(path_type=Path))
def command(case: "Case", folders: tuple[Path, ...]) -> None:
    """Fit the default standard deviations of B and R to departures, and write the factors as keys for a case.

    FOLDERS hold the results of analyses or cycles. Without any, the case's own window is used.
    """
    from parda.cli.display import display, table
    from parda.covariance.components import factor_table
    from parda.parallel.communicator import Communicator
    from parda.workflow.tuning import KEYS, tune

    comm = Communicator.world()
    with display(comm) as progress:
        fit = tune(case, folders, comm, progress)
    click.echo(f"\nFrom {fit.values:,} values, of which {fit.outliers:,} were set aside as outliers:\n")
    click.echo(table(*factor_table(fit.factors.as_keys())))
    click.echo(f"\nTo use them, put the keys of {case.output.directory / KEYS} in the case.")
