"""The command line: a thin shell over the public functions. Each command imports the solver only when it runs."""

import atexit
import gc
import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

from ctsolver.cli.shared import say
from ctsolver.errors import InputError, SolveError
from ctsolver.interruption import interruptible
from ctsolver.version import __version__

BAD_INPUT, NO_RESULT, INTERRUPTED = 2, 3, 130

# Each is a module here, with a function `command`.
_COMMANDS = (
    "solve",
    "examples",
    "check",
    "plot",
    "simulate",
    "term-structure",
    "impulse-response",
    "shock-elasticities",
    "verify",
    "converge",
    "sweep",
    "calibrate",
    "serve",
    "compile",
)
_LESS_MEMORY = {
    **dict.fromkeys(("solve", "sweep", "calibrate"), "Use a coarser grid or a looser tolerance."),
    **dict.fromkeys(("plot", "term-structure", "shock-elasticities"), "Use a looser tolerance."),
    **dict.fromkeys(("impulse-response", "verify"), "Use fewer paths or a looser tolerance."),
    "simulate": "Use a looser tolerance, a shorter horizon or fewer paths.",
    "converge": "Use fewer steps.",
}


def main(arguments: list[str] | None = None) -> None:
    """Run one command, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    whole_process = arguments is None
    if arguments is None:
        arguments = sys.argv[1:]
        # Imports create objects by the million. Searching them for garbage, then and at exit, slows a small solve.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    try:
        _run(arguments)
    except InputError as error:
        for slip in error.slips:
            say(f"Error: {slip}", sys.stderr)
        raise SystemExit(BAD_INPUT) from None
    except SolveError as error:
        _fail(f"No trustworthy result: {error}", NO_RESULT)
    except OSError as error:
        _fail(f"Error: {error}. Check the free space and the permissions.", BAD_INPUT)
    except MemoryError:
        _fail(f"No trustworthy result: out of memory. {_less_memory(arguments)}", NO_RESULT)
    except KeyboardInterrupt:
        _fail("Interrupted.", INTERRUPTED)
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            _fail("Interrupted.", INTERRUPTED)
        raise
    finally:
        # Ctrl-C in the interpreter's own clean-up would print a traceback.
        if whole_process and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, signal.SIG_DFL)


@interruptible
def _run(arguments: list[str]) -> None:
    _application(arguments)(arguments, prog_name="ctsolver")


def _application(arguments: list[str]) -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    application.callback()(_options)
    for name in arguments[:1] if arguments and arguments[0] in _COMMANDS else _COMMANDS:
        application.command(name)(import_module(f"ctsolver.cli.{name.replace('-', '_')}").command)
    return application


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ctsolver {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """General equilibrium with incomplete financial markets. Start with: ctsolver solve basak_cuoco

    Exit status: 0 solved, 2 bad input, 3 no trustworthy result, 130 interrupted.
    """


def _less_memory(arguments: list[str]) -> str:
    """Advice that names only what the command has an option for."""
    return _LESS_MEMORY.get(next(iter(arguments), ""), "Close other programs, or use a machine with more memory.")


def _fail(message: str, status: int) -> None:
    say(message, sys.stderr)
    raise SystemExit(status)
