"""`parda verify`."""

from typing import TYPE_CHECKING, Any

import click

from parda.cli.options import with_case

if TYPE_CHECKING:
    from parda.settings.case import Case

_LEGEND = """\
A score is RMS(observed - estimate) / RMS(observed - background): 1 is no skill, and lower is better.
Intervals hold 95% of resamples of the platforms. The OI's scales and noise were tuned on the very values scored."""


@click.command("verify", short_help="Score a case at observations that it did not see.")
@with_case
@click.option("--folds", type=click.IntRange(0, 1000), default=5, help="Groups of platforms; default 5, or 0 for none.")
@click.option("--windows", type=click.IntRange(1, 1000), default=1, help="Successive windows to analyse; default 1.")
@click.option("--source", "sources", type=int, multiple=True, help="Withhold only this source's platforms; from 0.")
def command(case: "Case", folds: int, windows: int, sources: tuple[int, ...]) -> None:
    """Withhold each group of platforms in turn, and compare each analysis with the next window's observations.

    A plain optimal interpolation (OI) of the same data stands beside each score. Writes verification.json.
    """
    from parda.cli.display import display, table
    from parda.parallel.communicator import Communicator
    from parda.workflow.verification import FILE, verify

    comm = Communicator.world()
    with display(comm) as progress:
        result = verify(case, comm, progress, folds, windows, sources)
    header = ["test", "source", "variable", "platforms", "values", "RMS before", "parda", "OI", "parda - OI"]
    click.echo("\n" + table(header, [_row(entry) for entry in result["scores"]], 3) + "\n\n" + _LEGEND)
    click.echo(f"Values that failed the screening, and are not scored: {result['screened_out']:,}.")
    click.echo(f"The figures are in {case.output.directory / FILE}.")


def _row(entry: dict[str, Any]) -> list[str]:
    counts = f"{entry['platforms']:,}", f"{entry['values']:,}", f"{entry['rms_departure']:.3g}"
    figures = _figure(entry["parda"]), _figure(entry["oi"] | {"interval": None}), _figure(entry["difference"], "+")
    return [entry["test"].replace("_", " "), str(entry["source"]), entry["variable"], *counts, *figures]


def _figure(figure: dict[str, Any], sign: str = "") -> str:
    if figure["score"] is None:
        return "-"
    interval = " to ".join(f"{end:{sign}.3f}" for end in figure["interval"] or ())
    return f"{figure['score']:{sign}.3f}" + f" ({interval})" * bool(interval)
