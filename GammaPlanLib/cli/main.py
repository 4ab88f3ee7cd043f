"""The `gammaplan` command: run one sub-command, and turn the way it ends into an exit status."""

import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module

from GammaPlanLib.cli.start_up import quick_imports
from GammaPlanLib.cli.status import BAD_INPUT, FAILED, INTERRUPTED, printable
from GammaPlanLib.cli.streams import forgiving_streams
from GammaPlanLib.support.errors import Cancelled, InputError
from GammaPlanLib.support.memory import is_out_of_memory

_STOP_SIGNALS = ("SIGTERM", "SIGHUP", "SIGBREAK")  # from a scheduler, a closed terminal, and Windows' Ctrl-Break


def main(arguments: Sequence[str] | None = None) -> int:
    with forgiving_streams() as output:
        try:
            with _stopping_as_on_ctrl_c():
                status = _run(arguments)
                output.flush()
        except InputError as error:
            return _ended(f"error: {error}", BAD_INPUT)
        except (KeyboardInterrupt, Cancelled):
            return _ended("stopped.", INTERRUPTED)
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            remedy = "Close other programs, or crop the input to the head."
            return _ended(f"error: There is not enough memory. {remedy}", FAILED)
        if output.failure:
            cause = output.failure.strerror
            return _ended(f"error: Standard output cannot be written: {cause}. Send it to another place.", FAILED)
        return status


def _run(arguments: Sequence[str] | None) -> int:
    """Given arguments, this is a call from another program, whose process is left as it is."""
    with quick_imports() if arguments is None else nullcontext():
        from GammaPlanLib.cli.arguments import parser  # only now, so that a stop while numpy loads is an orderly one

        options = parser().parse_args(arguments)
        module, function = options.run  # each command loads just what it needs
        command = getattr(import_module(f"GammaPlanLib.cli.{module}"), function)
    return int(command(options))


@contextmanager
def _stopping_as_on_ctrl_c() -> Iterator[None]:
    """Only signals that would kill the process outright: under `nohup`, SIGHUP stays ignored."""
    known = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [number for number in known if in_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _ended(message: str, status: int) -> int:
    print("gammaplan:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)
    return status
