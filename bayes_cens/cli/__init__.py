"""The `bayes-cens` command."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence
from typing import Any

import typer
from typer.core import TyperCommand

from .._version import __version__
from ..errors import BayesCensError, DataWarning, FitWarning
from . import analyse, combine, design, forecast, plans, repairs, replacement
from .output import as_flags
from .overwriting import keeping_files_apart

_FORMER_FLAGS = ("--truth", "--tests", "--quantity", "--resamples", "--n", "--m")


class _Command(TyperCommand):
    def make_parser(self, ctx: Any) -> Any:
        """Once the parser knows the former flags, drop them, so that help and errors show only today's."""
        parser = super().make_parser(ctx)
        for option in self.params:
            option.opts = [flag for flag in option.opts if flag not in _FORMER_FLAGS]
        return parser


app = typer.Typer(
    help="Bayesian and likelihood analysis of censored life tests.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # labels such as rate[A] are not markup
)
for command in (
    analyse.fit,
    analyse.compare,
    analyse.choose,
    analyse.show,
    repairs.repairs,
    forecast.forecast,
    forecast.backtest,
    combine.average,
    combine.system,
    replacement.replace,
    analyse.datasets,
    design.simulate,
    design.study,
    plans.plan,
    plans.stress_plan,
    plans.demonstrate,
):
    app.command(cls=_Command)(keeping_files_apart(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(False, "--version", callback=_print_version, is_eager=True, help="Show the version."),
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A user's error is one message and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a label that the terminal cannot show must not end the run
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", FitWarning)
        warnings.simplefilter("default", DataWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {as_flags(str(message))}", file=sys.stderr)
        try:
            app(arguments, prog_name="bayes-cens")
        except BayesCensError as error:
            print(f"Error: {as_flags(str(error))}", file=sys.stderr)
            sys.exit(2)
