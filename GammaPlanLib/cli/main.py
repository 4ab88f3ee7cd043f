"""The `gammaplan` command: run one sub-command, and turn the way it ends into an exit status."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from GammaPlanLib.cli.arguments import parser
from GammaPlanLib.cli.status import BAD_INPUT, FAILED, INTERRUPTED, printable
from GammaPlanLib.support.errors import Cancelled, InputError


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows pipe cannot encode every structure's name
            stream.reconfigure(errors="backslashreplace")
    try:
        options = parser().parse_args(arguments)
        module, function = options.run  # imported only now, so that each command loads just what it needs
        status = int(getattr(import_module(f"GammaPlanLib.cli.{module}"), function)(options))
        sys.stdout.flush()
        return status
    except InputError as error:
        return _ended(f"error: {error}", BAD_INPUT)
    except MemoryError:
        return _ended("error: There is not enough memory. Close other programs, or crop the input to the head.", FAILED)
    except (KeyboardInterrupt, Cancelled):
        return _ended("stopped.", INTERRUPTED)
    except BrokenPipeError:  # as under `| head`; without this, Python complains again when it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED


def _ended(message: str, status: int) -> int:
    print("gammaplan:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)
    return status
