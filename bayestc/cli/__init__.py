"""The command line. Commands import their work when they run, so that `--help` is quick.

A command only joins three steps: it calls its asset, has `report` write the page, and prints the
summary. Each asset's commands are in a file or folder of its name. `_running` surrounds them with
the result folder, progress bars and exit statuses, and `_terminal` prints. The flags that several
assets take are in `monitoring`.
"""

import io
import sys
from typing import Annotated

import typer

from bayestc import __version__
from bayestc.cli import _ballast, _check, _geometry, _points, _suspension, circuits
from bayestc.cli._running import NamedCommand, quieten_dask
from bayestc.runtime import stop_on_signals

_app = typer.Typer(
    help="Bayesian condition monitoring of railway assets.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_app.command()(circuits.demo)
_app.command()(_check.check)
_app.add_typer(circuits.app, name="circuits")
_app.add_typer(_points.app, name="points")
_app.add_typer(_geometry.app, name="geometry")
_app.add_typer(_ballast.app, name="ballast")
_app.add_typer(_suspension.app, name="suspension")
for _group in (_app, *(added.typer_instance for added in _app.registered_groups)):
    for _info in _group.registered_commands if _group else ():
        _info.cls = NamedCommand


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"bayestc {__version__}")
        raise typer.Exit


@_app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version and exit."
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the `bayestc` command."""
    stop_on_signals()
    quieten_dask()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not fail a finished run.
        sys.stdout.reconfigure(errors="replace")
    _app(prog_name="bayestc")
