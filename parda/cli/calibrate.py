"""`parda calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from parda.cli.options import with_case

if TYPE_CHECKING:
    from parda.settings.case import Case


@click.command("calibrate", short_help="Estimate the background error's parameters from samples.")
@with_case
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
def command(case: "Case", files: tuple[Path, ...]) -> None:
    """Estimate each control's standard deviations and length scales from an ensemble or from forecast differences.

    FILES, which may be patterns, hold states or differences on the case's grid: one in each, or many along a time
    or member axis. The case gives the balance and the output folder.
    """
    from parda.cli.display import display, table
    from parda.formats.results.calibration import KEYS
    from parda.parallel.communicator import Communicator
    from parda.workflow.calibration import calibrate

    comm = Communicator.world()
    with display(comm) as progress:
        summary = calibrate(case, click.get_current_context().params["path"], files, comm, progress)
    header = ["variable", "unbalanced sigma at the top", "L along x, km", "along y", "in levels", "balance explains"]
    click.echo(f"\nFrom {summary['samples']} samples, as means over the sea:\n\n{table(header, _rows(summary))}")
    click.echo(f"\nTo use them, put the tables of {case.output.directory / KEYS} in the case.")


def _rows(summary: dict[str, Any]) -> list[list[str]]:
    from parda.grid.variables import VARIABLES

    controls = {name: control for control in summary["controls"].values() for name in control["surface_sigma"]}
    rows = []
    for name, quantity in VARIABLES.items():
        control, explained = controls.get(name), summary["explained_percent"].get(name)
        cells = ["-"] * 4
        if control:
            cells = [
                f"{control['surface_sigma'][name]:.3g}",
                *(f"{length:.4g}" for length in control["length_km"]),
                f"{control['vertical_levels']:.2f}" if quantity.has_depth else "-",
            ]
        if control or explained:
            rows.append([name, *cells, f"{explained['total']:.1f}%" if explained else "-"])
    return rows
