"""`parda bench`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from parda.cli import bench_scaling
from parda.cli.options import levels_option, resolution_option, with_case
from parda.formats.text_tables import figure_list

if TYPE_CHECKING:
    from parda.settings.case import Case


@click.group("bench", commands=bench_scaling.COMMANDS)
def command() -> None:
    """Benchmarks and scaling studies. Run them on an idle machine."""


@command.command()
def diffusion() -> None:
    """The horizontal correlation beside gcm-filters, on the 1/4° coasts and one core."""
    from parda.bench.diffusion import run
    from parda.parallel.communicator import Communicator

    click.echo(figure_list(Communicator.world().on_root(run)))


@command.command()
def scales() -> None:
    """The cost of horizontal scales from 1 to 128 cells, on the 1/2° coasts and one core."""
    from parda.bench.scales import run
    from parda.parallel.communicator import Communicator

    click.echo(figure_list(Communicator.world().on_root(run)))


@command.command()
def analysis() -> None:
    """An iteration on the Pacific at 0.5°, by operator: on one rank, and on all that it is started with."""
    from parda.bench.analysis import run
    from parda.parallel.communicator import Communicator

    click.echo(figure_list(run(Communicator.world())))


@command.command("case")
@with_case
def whole_case(case: "Case") -> None:
    """Analyse CASE from a cold cache, and give its time and memory for each grid point."""
    from parda.bench.case import run
    from parda.cli.display import display
    from parda.parallel.communicator import Communicator

    with display(Communicator.world()) as progress:
        figures = run(case, Communicator.world(), progress)
    click.echo(figure_list(figures))


@command.command()
@click.argument("folder", metavar="[DIR]", required=False, type=click.Path(path_type=Path))
@resolution_option
@levels_option
@click.option("--classic/--no-classic", default=True, help="Also time the classic defaults, which takes much longer.")
def operational(folder: Path | None, resolution: float | None, levels: int | None, classic: bool) -> None:
    """Profiles, SST and sea level on a global grid, of 1/2° and 75 levels unless told, from a cold cache.

    The case and its results stay in DIR, which all ranks must see. Without it they go to a temporary folder.
    """
    import tempfile

    from parda.bench.operational import run
    from parda.cli.display import display
    from parda.parallel.communicator import Communicator

    comm = Communicator.world()
    with tempfile.TemporaryDirectory(prefix="parda-") as scratch, display(comm) as progress:
        figures = run(folder or Path(comm.broadcast(scratch)), resolution or 0.5, levels or 75, classic, comm, progress)
    click.echo(figure_list(figures))


@command.command()
@click.argument("folder", metavar="[DIR]", required=False, type=click.Path(path_type=Path))
@resolution_option
@levels_option
@click.option("--members", type=click.IntRange(3, 1000), default=20, show_default=True, metavar="N")
@click.option("--vertical-m", type=click.FloatRange(1), metavar="L", help="Localise in the vertical too.")
def ensemble(
    folder: Path | None, resolution: float | None, levels: int | None, members: int, vertical_m: float | None
) -> None:
    """The case of `operational` with the static B and then a hybrid one: time of an iteration, and memory."""
    import tempfile

    from parda.bench.ensemble import run
    from parda.cli.display import display
    from parda.parallel.communicator import Communicator

    comm = Communicator.world()
    with tempfile.TemporaryDirectory(prefix="parda-") as scratch, display(comm) as progress:
        folder = folder or Path(comm.broadcast(scratch))
        figures = run(folder, resolution or 0.5, levels or 75, members, vertical_m, comm, progress)
    click.echo(figure_list(figures))


@command.command()
def model() -> None:
    """The ocean model, its tangent and its adjoint on the Pacific: on one rank, and on all that it is started with."""
    from parda.bench.model import run
    from parda.parallel.communicator import Communicator

    click.echo(figure_list(run(Communicator.world())))


@command.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def spinup(folder: Path) -> None:
    """Run the Pacific example in DIR for two years, and measure and draw its equatorial ocean."""
    from parda.bench.spinup import run
    from parda.cli.display import display
    from parda.parallel.communicator import Communicator

    with display(Communicator.world()) as progress:
        figures = run(Communicator.world(), folder, progress)
    click.echo(figure_list(figures))


@command.command("argo-cycle")
@click.argument("first", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("second", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def argo_cycle(first: Path, second: Path, folder: Path) -> None:
    """Cycle the Indian Ocean's Argo files of 1-10 (FIRST) and 11-20 October 2013 (SECOND), and score the forecasts."""
    from parda.bench.argo_cycle import run
    from parda.cli.display import display
    from parda.parallel.communicator import Communicator

    with display(Communicator.world()) as progress:
        figures = run(Communicator.world(), (first, second), folder, progress)
    click.echo(figure_list(figures))


@command.command()
@click.argument("paths", metavar="PROFILES...", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--background", type=click.Path(path_type=Path), metavar="FILE", help="Default: Levitus at 1°.")
@click.option("--trials", type=click.IntRange(1, 1000), default=10, show_default=True, metavar="N")
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Override a key; the value is TOML.")
def screening(paths: tuple[Path, ...], background: Path | None, trials: int, settings: tuple[str, ...]) -> None:
    """Plant gross errors in PROFILES, which are files or folders, and count those caught and the good values lost."""
    from parda.bench.screening import run
    from parda.cli.display import display
    from parda.parallel.communicator import Communicator
    from parda.settings.loading import parse_setting

    comm = Communicator.world()
    with display(comm) as progress:
        figures = comm.on_root(lambda: run(paths, background, trials, dict(map(parse_setting, settings)), progress))
    click.echo(figure_list(figures))


@command.command()
def table() -> None:
    """How the time and memory of reading an observation table grow with its rows."""
    from parda.bench.table import run
    from parda.parallel.communicator import Communicator

    click.echo(figure_list(Communicator.world().on_root(run)))
