"""`parda bench strong`, `weak`, `sector`, `projection` and `elliptic`."""

import json
import math
import os
import signal
from pathlib import Path
from typing import Any

import click

from parda.errors import InputError

_MOST_RANKS = 1_000_000
_MOST_DEFAULT_RANKS = 8


class _Number(click.FloatRange):
    """Click's own range lets NaN through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return self.fail("nan is not a number.", param, ctx) if math.isnan(number) else number


def _rank_counts(_context: click.Context, _parameter: click.Parameter, text: str | None) -> list[int]:
    if text is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return [2**n for n in range(min(max(cores, 2), _MOST_DEFAULT_RANKS).bit_length())]
    try:
        return sorted({click.IntRange(1, _MOST_RANKS)(word) for word in text.split(",")})
    except click.BadParameter:
        raise click.BadParameter(f"{text!r} is not a list of rank counts such as 1,2,4.") from None


def _resolution(description: str) -> Any:
    return click.option(
        "--resolution", type=_Number(0.08, 5), default=1.0, show_default=True, metavar="DEG", help=description
    )


def _require_one_rank(name: str) -> None:
    from parda.parallel.communicator import Communicator

    if Communicator.world().size > 1:
        raise InputError.shared(f"bench {name} itself runs on one rank. Start it without -n, mpirun or srun.")


def _study_command(kind: str, summary: str) -> click.Command:
    @click.command(kind, help=f"{summary} Writes {kind}.txt, .json and .png in DIR, by default ./scaling.")
    @click.argument("folder", metavar="[DIR]", type=click.Path(path_type=Path), default="scaling")
    @click.option(
        "--ranks", callback=_rank_counts, metavar="1,2,4", help="By default, powers of two up to the cores or 8."
    )
    @click.option(
        "--launcher", metavar="COMMAND", help='Such as "srun -n {ranks}". By default, this installation\'s mpirun.'
    )
    @_resolution("Grid spacing of the first run.")
    @click.option("--levels", type=click.IntRange(2, 300), default=31, show_default=True, metavar="N")
    @click.option("--iterations", type=click.IntRange(1, 100), default=20, show_default=True, metavar="N")
    def study(folder: Path, launcher: str | None, **settings: Any) -> None:
        _require_one_rank(kind)
        from parda.bench.launcher import Launcher
        from parda.bench.scaling import Study, run_study

        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so as to end the run and remove its files
        table = run_study(Study(kind, **settings), Launcher(launcher), folder, click.echo)
        click.echo(f"\n{table}\n\nWritten: {folder / kind}.txt, .json and .png")

    return study


@click.command("scaling-run", hidden=True)
@click.argument("scratch", type=click.Path(path_type=Path))
@click.argument("ranks", type=int)
@click.argument("resolution", type=float)
@click.argument("levels", type=int)
@click.argument("iterations", type=int)
def scaling_run(scratch: Path, ranks: int, **settings: Any) -> None:
    """What a study's launcher starts. Not for users."""
    from parda.bench.scaling import RESULT
    from parda.bench.scaling_run import run
    from parda.formats.store import writing
    from parda.parallel.communicator import Communicator

    comm = Communicator.world()
    if comm.size != ranks:
        raise InputError.shared(
            f"The launcher was to start {ranks} ranks, but this job has {comm.size}. "
            "Use the launcher of the MPI that mpi4py was built with."
        )
    figures = run(comm, scratch, **settings)
    with comm.together(), writing(scratch):
        if comm.is_root:
            (scratch / RESULT).write_text(json.dumps(figures))


def _network(command: Any) -> Any:
    options = (
        ("--bandwidth", _Number(1e-6, 1e6), 1.0, "GBS", "GB/s for each rank."),
        ("--latency", _Number(0, 1e6), 5.0, "US", "Microseconds for each message."),
    )
    for name, kind, default, metavar, text in options:
        command = click.option(name, type=kind, default=default, show_default=True, metavar=metavar, help=text)(command)
    return command


@click.command()
@click.argument("projected", metavar="RANKS", type=click.IntRange(1, _MOST_RANKS))
@click.option("--resolution", type=_Number(0.08, 5), default=0.25, show_default=True, metavar="DEG")
@click.option("--levels", type=click.IntRange(2, 300), default=75, show_default=True, metavar="N")
@_network
def sector(projected: int, resolution: float, levels: int, latency: float, bandwidth: float) -> None:
    """Project the default iteration to RANKS, from the ranks that it is started with, on their share of the globe."""
    import tempfile

    from parda.bench.projection import Network
    from parda.bench.sector import run
    from parda.formats.text_tables import figure_list
    from parda.parallel.communicator import Communicator

    comm, network = Communicator.world(), Network(latency * 1e-6, bandwidth * 1e9)
    with tempfile.TemporaryDirectory(prefix="parda-") as scratch:
        click.echo(figure_list(run(comm, Path(comm.broadcast(scratch)), resolution, levels, projected, network)))


@click.command()
@_network
def projection(latency: float, bandwidth: float) -> None:
    """Project a classic iteration at 1/4° and 1/12° up to 4,096 ranks, from this machine's rates."""
    _require_one_rank("projection")
    from parda.bench.projection import Network, report

    for paragraph in report(Network(latency * 1e-6, bandwidth * 1e9)):
        click.echo(f"{paragraph}\n")


@click.command()
@_resolution("Grid spacing.")
def elliptic(resolution: float) -> None:
    """The elliptic solve for sea level, by default and by multigrid, on the ranks that it is started with."""
    from parda.bench.elliptic import run
    from parda.formats.text_tables import figure_list
    from parda.parallel.communicator import Communicator

    click.echo(figure_list(run(Communicator.world(), resolution)))


COMMANDS = [
    _study_command("strong", "Time one global grid on more and more ranks."),
    _study_command("weak", "Time global grids that grow with the ranks."),
    scaling_run,
    sector,
    projection,
    elliptic,
]
