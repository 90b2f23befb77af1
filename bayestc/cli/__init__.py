"""The command line. Commands import their work when they run, so that `--help` is quick."""

import io
import sys

import typer

from bayestc.cli import _backtest, _ballast, _circuits, _demo, _geometry, _points, _suspension

_app = typer.Typer(
    help="Bayesian condition monitoring of railway assets.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_app.command()(_demo.demo)
_circuits.app.command()(_backtest.backtest)
_app.add_typer(_circuits.app, name="circuits")
_app.add_typer(_points.app, name="points")
_app.add_typer(_geometry.app, name="geometry")
_app.add_typer(_ballast.app, name="ballast")
_app.add_typer(_suspension.app, name="suspension")


def main() -> None:
    """Run the `bayestc` command."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not fail a finished run.
        sys.stdout.reconfigure(errors="replace")
    _app(prog_name="bayestc")
