"""The `isp` command."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

from isp import __version__
from isp.cli import console
from isp.cli.commands.calibrate import calibrate
from isp.cli.commands.compare import compare
from isp.cli.commands.info import info
from isp.cli.commands.profiles import profiles
from isp.cli.commands.run import run
from isp.cli.commands.simulate import simulate
from isp.cli.commands.stack import stack
from isp.errors import IspError

_COLLECT_EVERY = 100_000

app = typer.Typer(
    help="Develop, denoise, stack and measure raw photographs.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (run, info, stack, calibrate, compare, simulate, profiles):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"isp {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Our own threads use the cores; a pool for the few small matrix products only slows the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many lasting objects, which the collector would search again and again.
    gc.set_threshold(_COLLECT_EVERY)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name in any script must not end a command whose output goes to a legacy code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="isp")
    except IspError as error:
        console.error(str(error))
        sys.exit(error.exit_status)
    finally:
        # Spares the interpreter one last search of them on its way out.
        gc.freeze()
