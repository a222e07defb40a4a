"""What commands tell the user on stderr: messages, progress, and the wait for the compiler."""

import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mtfast.base.text import one_line

_BAR = 30
_lock = threading.Lock()
_status = ""  # the unfinished last line on the terminal


def printable(text: str) -> str:
    """One line with no control characters, which a name from a file could hold."""
    return one_line(text, "?")


def with_options(text: str) -> str:
    """The library's `quiet_hours=False` as it is typed here: --no-quiet-hours."""
    return re.sub(r"(?<=[( ])([a-z_]+)=False(?= )", lambda found: "--no-" + found[1].replace("_", "-"), text)


def say(message: str) -> None:
    """Print a line on stderr, in place of any progress bar."""
    _show("")
    print(f"mtfast: {with_options(printable(message))}", file=sys.stderr, flush=True)


def _show(status: str) -> None:
    global _status
    with _lock:
        if status != _status:
            print("\r" + status.ljust(len(_status)), end="\r", file=sys.stderr, flush=True)
            _status = status


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None] | None]:
    """A callable that draws the fraction done, or None when stderr is not a terminal."""

    def draw(fraction: float) -> None:
        _show(f"[{'#' * round(_BAR * fraction):-<{_BAR}}] {fraction:4.0%}")

    try:
        yield draw if sys.stderr.isatty() else None
    finally:
        _show("")


@contextmanager
def compile_notice() -> Iterator[None]:
    """Say so, once, if a kernel has to be compiled and not just loaded from the cache."""
    from numba.core import event

    first = threading.Lock()

    class Notice(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if first.acquire(blocking=False):
                say("compiling kernels for this machine; later runs load them from a cache")

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield
