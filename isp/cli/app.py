"""The `isp` command."""

import os
import pkgutil
import sys
from importlib import import_module

import typer

from isp.cli import commands, console
from isp.errors import IspError

app = typer.Typer(
    help="Develop, denoise, stack and measure raw photographs.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.callback()(lambda: None)
for module in pkgutil.iter_modules(commands.__path__):
    app.command()(getattr(import_module(f"{commands.__name__}.{module.name}"), module.name))


def main() -> None:
    # Our own threads use the cores; a pool for the few small matrix products only slows the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="isp")
    except IspError as error:
        console.error(str(error))
        sys.exit(error.exit_status)
