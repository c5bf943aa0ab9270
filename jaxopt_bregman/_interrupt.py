"""Letting Ctrl-C end the command at once and without a traceback, also during its imports.

Python imports the package, and with it JAX, before any code of the command runs. So the package
imports this module first. In a process that is not the command it does nothing.
"""

import os
import signal
import sys


def end_process_on_interrupt() -> None:
    """Leave Ctrl-C to the system, unless the parent process has arranged otherwise."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)


def _is_the_command() -> bool:
    if sys.argv[:1] == ["-m"]:  # Python is still looking for the module, whose name it was given.
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == __package__
    return os.path.basename("".join(sys.argv[:1])).removesuffix(".exe") == "jaxopt-bregman"


if _is_the_command():
    end_process_on_interrupt()
