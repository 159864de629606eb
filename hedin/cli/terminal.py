"""What every command does around its work: progress, signals, and errors as a message with an exit status."""

import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import typer
from rich.console import Console

from hedin.backends.launcher import abort, fails_everywhere, job
from hedin.backends.mpi import world
from hedin.backends.progress import displaying
from hedin.cli.display import progress_bar
from hedin.errors import AccuracyWarning, CalculationError, InputError


class _Stopped(BaseException):
    """Its argument is the signal."""


def _stop(number: int, _: object) -> None:
    raise _Stopped(number)


@contextmanager
def _stoppable() -> Iterator[None]:
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, _stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextmanager
def command() -> Iterator[Console]:
    """Gives the console, which is silent on all ranks but the first."""
    console, errors = (Console(stderr=stderr, markup=False, highlight=False) for stderr in (False, True))
    console.width = max(console.width, 120)  # a table may wrap in a narrow terminal, but must not lose digits
    try:
        job()
        console.quiet = errors.quiet = world().rank > 0
        with warnings.catch_warnings(), displaying(partial(progress_bar, errors)), _stoppable():
            warnings.simplefilter("ignore", AccuracyWarning)  # results hold them, and they are printed with those
            yield console
        return
    except (InputError, CalculationError) as error:
        message, status = str(error), 2 if isinstance(error, InputError) else 1
    except MemoryError:
        message, status = "Out of memory. Try a smaller kmesh, a lower precision or a lower memory_gb.", 1
    except _Stopped as stop:
        message = f"Stopped by {signal.Signals(stop.args[0]).name}. The same command goes on from the last checkpoint."
        status = 128 + stop.args[0]
    is_common = fails_everywhere()
    errors.quiet &= is_common
    errors.print(f"error: {message}", style="red", soft_wrap=True)
    if not is_common:
        abort(status)
    raise typer.Exit(status)
