"""`parda report`."""

from pathlib import Path

import click


@click.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def command(folder: Path) -> None:
    """Write DIR/report.html, one self-contained page, from the output folder of an analysis or a cycle."""
    from parda.parallel.communicator import Communicator

    def write() -> None:
        from parda.report.page import write_report

        click.echo(f"Wrote {click.format_filename(write_report(folder))}")

    Communicator.world().on_root(write)
