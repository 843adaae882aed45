"""The `wmrbatch` console script. Exit status: 0 done, 2 bad input, 1 anything else."""

import atexit
import errno
import gc
import os
import sys
from collections.abc import Sequence

from wmrbatch.cli import usage
from wmrbatch.errors import InputError, unknown
from wmrbatch.runs.terminal import printable

BAD_INPUT = 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command line, and return its exit status."""
    if arguments is None:
        _spare_the_collector()
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        if command in ("--help", "-h", "help"):
            print(usage.overview())
        elif command == "--version":
            print(usage.version())
        elif command not in usage.COMMANDS:
            raise unknown("command", command, usage.COMMANDS)
        elif {"--help", "-h"} & set(rest):
            print(printable(usage.command_help(command, rest)))
        else:
            from wmrbatch.cli.application import run_application

            return run_application(command, rest)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 1
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        return status_of(error)
    return 0


def status_of(error: OSError) -> int:
    """A name that no file can have is bad input."""
    return BAD_INPUT if error.errno == errno.ENAMETOOLONG else 1


def _spare_the_collector() -> None:
    """Imports make many objects that live for ever; do not search them again and again."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
