"""A command that takes Ctrl-C even where the tests run with it ignored, as they do in the background.

`preexec_fn` would do this too, but it forks, which can hang a process that has used gRPC.
"""

import sys

_START = "import os, signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL); os.execv(sys.argv[1], sys.argv[1:])"


def interruptible(command):
    return [sys.executable, "-c", _START, *command]
