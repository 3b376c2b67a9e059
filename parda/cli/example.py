"""`parda example`."""

import shlex
from pathlib import Path

import click

from parda.cli.options import levels_option, resolution_option


@click.command("example")
@click.argument("name")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@resolution_option
@levels_option
def command(name: str, folder: Path, resolution: float | None, levels: int | None) -> None:
    """Write a ready case, DIR/case.toml, and its inputs.

    NAME is global (real climatologies; 1° and 31 levels by default), pacific (the tropics with real winds, for
    the model; 1° and 25 levels) or basin (synthetic; needs no outside data).
    """
    from parda.examples.catalogue import write_example
    from parda.parallel.communicator import Communicator

    comm = Communicator.world()
    description = write_example(name, folder, comm, resolution, levels)
    if comm.is_root:
        click.echo(f"{description}\nNext: parda analyse {shlex.quote(str(folder / 'case.toml'))}")
