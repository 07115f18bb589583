"""Writing files so that nothing is lost: a file is replaced whole, or not at all."""

import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

from ctsolver.errors import InputError

FilePath = str | os.PathLike[str]

NETCDF = (".nc", ".nc4", ".netcdf", ".h5", ".hdf5")
# Extensions that tell another program how to read the file. Any other promises nothing.
_TELLING = {
    *NETCDF,
    *(".csv", ".tsv", ".txt", ".json", ".jsonl", ".toml", ".yaml", ".yml", ".xml", ".html", ".md", ".tex"),
    *(".xls", ".xlsx", ".ods", ".parquet", ".feather", ".dta", ".rds", ".rdata", ".mat", ".jld2", ".zarr"),
    *(".npy", ".npz", ".pkl", ".pickle", ".db", ".sqlite", ".png", ".jpg", ".jpeg", ".svg", ".pdf", ".eps"),
    *(".gif", ".bmp", ".tif", ".tiff", ".webp", ".ps", ".pgf", ".doc", ".docx", ".ppt", ".pptx"),
    *(".zip", ".gz", ".bz2", ".xz", ".zst", ".tar"),
}
CSV, MODEL = (".csv", ".txt"), (".toml", ".json", ".txt")

_FATAL_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGINT") if hasattr(signal, name)]
_unfinished: dict[Path, int] = {}
"""The hidden files that are being written, each with its process, since a fork copies this table."""


def format_of(path: FilePath, offered: Sequence[str]) -> str:
    """The one of the `offered` extensions that a name asks for, by default the first. Another format is refused."""
    suffix = Path(path).suffix.lower()
    if suffix in _TELLING and suffix not in offered:
        fix = f"End it in one of: {', '.join(offered)}."
        raise InputError(f"this result cannot be written as {suffix}", str(path), fix)
    return suffix if suffix in offered else offered[0]


def check_writable(path: FilePath) -> None:
    """Refuse a destination that cannot be written, before the work that would fill it."""
    target = os.path.realpath(path)
    folder = os.path.dirname(target)
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError("this is not a regular file", str(path), "Give the name of a file.")
    if not os.path.isdir(folder):
        raise InputError("its folder does not exist", str(path), "Create the folder, or choose another.")
    if not os.access(folder, os.W_OK) or (os.path.exists(target) and not os.access(target, os.W_OK)):
        raise InputError("writing there is not permitted", str(path), "Choose another place.")


@contextmanager
def atomic(path: FilePath) -> Iterator[Path]:
    """A temporary path with the same suffix, which takes the place of `path` if the block succeeds."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    try:
        with hidden_beside(target, Path(path).suffix) as temporary:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
    except OSError as error:
        cause = f"cannot write the file: {error.strerror or error}"
        raise InputError(cause, str(path), "Check the name and the free space.") from None


@contextmanager
def hidden_beside(target: Path, suffix: str = "") -> Iterator[Path]:
    """A new name in the target's folder. Its file is removed when the block ends, or a signal ends the process."""
    temporary = target.with_name(f".{uuid.uuid4().hex}{suffix}")
    # A program's own handler is left alone: if it raises, the block ends. Only the main thread may set one.
    in_main = threading.current_thread() is threading.main_thread()
    fatal = [number for number in _FATAL_SIGNALS if in_main and signal.getsignal(number) is signal.SIG_DFL]
    try:
        _unfinished[temporary] = os.getpid()
        for number in fatal:
            signal.signal(number, _clean_up_and_end)
        yield temporary
    finally:
        try:
            temporary.unlink(missing_ok=True)
        finally:
            _unfinished.pop(temporary, None)
            for number in fatal:
                signal.signal(number, signal.SIG_DFL)


def _clean_up_and_end(number: int, frame: FrameType | None) -> None:
    for temporary, process in list(_unfinished.items()):
        if process == os.getpid():
            with suppress(OSError):
                temporary.unlink()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def spreadsheet_text(text: str) -> str:
    """Text for a CSV cell, marked so that a spreadsheet does not take it for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
