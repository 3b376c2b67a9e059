"""`parda experiment`."""

from pathlib import Path

import click

from parda.cli.options import levels_option, resolution_option


@click.command("experiment")
@click.argument("name")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@resolution_option
@levels_option
def command(name: str, folder: Path, resolution: float | None, levels: int | None) -> None:
    """Run a paper's experiment as a twin in the tropical Pacific, and write its figures and DIR/results.json.

    NAME is single-obs, explained-variance, profile-twin, ts-cycling, 3dvar-vs-4dvar, wind-twin, initial-twin,
    timely-oi, good-forecast or ensemble. The cases that it runs stay in DIR/runs, until the next experiment in DIR.
    """
    from parda.cli.display import display, table
    from parda.experiments.catalogue import RESULTS, run_experiment
    from parda.parallel.communicator import Communicator

    comm = Communicator.world()
    with display(comm) as progress:
        results = run_experiment(name, folder, comm, progress, resolution, levels)
    ours, theirs = results["measures"], results["paper"]
    rows = [[key, *(f"{side[key]:.4g}" if key in side else "" for side in (ours, theirs))] for key in ours | theirs]
    click.echo("\n" + table(["measure", "parda", "paper"], rows))
    click.echo(f"\n{RESULTS} and {', '.join(results['figures'])} are in {folder}")
