"""`ctsolver compile`."""

from ctsolver.cli import shared
from ctsolver.compiling import cache_directory


def command() -> None:
    """Compile every method now, so that no solve has to wait for it."""
    from ctsolver.precompile import compile_all

    with shared.progress_bar() as progress:
        missing = compile_all(progress)
    shared.say(f"Compiled into {cache_directory()}." if missing else f"All is already compiled in {cache_directory()}.")
