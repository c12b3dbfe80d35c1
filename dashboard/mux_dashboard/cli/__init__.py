"""The ``photon-mux`` command.

Each subcommand is the function ``command`` of the module of its name. All are imported for every
call, so they import NumPy, Numba and Panel only inside their functions.
"""

import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from mux_core.errors import Cancelled, MuxError
from mux_dashboard.cli._common import say, showing_log

_SUBCOMMANDS = (
    "serve",
    "simulate",
    "reconstruct",
    "photons",
    "arrivals",
    "curve",
    "correlate",
    "info",
    "watch",
    "characterise",
    "batch",
    "study",
    "reproduce",
    "run",
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("photon-mux", version("photon-mux"))
        raise typer.Exit


def _root(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
    add_prior: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE.py:NAME",
            help="Run this file, and offer its function NAME(image, std) as a prior.",
        ),
    ] = None,
) -> None:
    """Simulate and reconstruct images from row-column multiplexed single-photon cameras.

    Start with `photon-mux serve`, which opens the dashboard. Every command has its own --help.
    """
    for source in add_prior or ():
        from mux_core.estimators.table import load_prior

        load_prior(source)
    if context.invoked_subcommand is None:
        print(context.get_help())


def _build() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,  # plain help starts several times faster
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback(invoke_without_command=True)(_root)
    for name in _SUBCOMMANDS:
        app.command(name)(importlib.import_module(f"{__name__}.{name}").command)
    return app


def invoke(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code: 1 bad input, 2 bad usage, 130 interrupted."""
    try:
        with showing_log():
            code = _build()(arguments, prog_name="photon-mux", standalone_mode=False)
        return code if isinstance(code, int) else 0
    except (KeyboardInterrupt, typer.Abort, Cancelled):
        say("Interrupted.")
        return 130
    except typer.TyperException as error:
        context = getattr(error, "ctx", None)
        hint = f". See `{context.command_path} --help`." if context else "."
        return _fail(error.format_message().rstrip(".?") + hint, error.exit_code)
    except MuxError as error:
        return _fail(str(error))
    except OSError as error:
        where = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str) else ""
        return _fail(where + (error.strerror or str(error)))
    except MemoryError:
        return _fail("Out of memory. Use a smaller array or fewer frames.")


def main() -> NoReturn:
    """Run the command with the arguments of this process, and exit."""
    # Output has characters, such as ×, that a Windows code page may lack.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    # A batch system ends a job with SIGTERM, which should clean up as Ctrl+C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.exit(invoke())


def _fail(message: str, code: int = 1) -> int:
    say("Error: " + " ".join(message.split()))
    return code
