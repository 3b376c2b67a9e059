"""Arguments that several commands share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

resolution_option = click.option(
    "--resolution", type=float, metavar="DEG", help="Grid spacing in degrees of longitude."
)
levels_option = click.option("--levels", type=int, metavar="N", help="Number of levels.")


def with_case(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the arguments CASE and --set, and call it with the loaded case first."""

    @click.argument("path", metavar="CASE", type=click.Path(path_type=Path))
    @click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Override a key; the value is TOML.")
    @functools.wraps(command)
    def load_and_run(path: Path, settings: tuple[str, ...], **options: Any) -> Any:
        from parda.parallel.communicator import Communicator
        from parda.settings.loading import parse_setting, read_case

        return command(
            Communicator.world().on_root(lambda: read_case(path, dict(map(parse_setting, settings)))), **options
        )

    return load_and_run
