"""A survey's plots, drawn by child processes: Matplotlib holds the interpreter lock, and cannot share threads.

A child reads its work from a pipe, so it ends when its parent does, however that ends.
"""

import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Self, TypeVar

from mtfast.base.errors import MtfastError
from mtfast.model.transfer_function import TransferFunction
from mtfast.plots import base
from mtfast.plots.arrow_map import Mark, plot_arrow_map
from mtfast.plots.page import Html, picture
from mtfast.plots.sounding import Sounding, panels_for

Result = TypeVar("Result")

_DRAWING = threading.Lock()  # for drawing in this process
_sounding = cache(Sounding)  # a process keeps one figure for each set of panels that it meets
_SERVE = f"""
import sys
sys.path[:] = sys.argv[1:]  # before any import: -c puts the working folder first, which may hold a signal.py
import signal
signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which may choose to go on
from {__name__} import serve
serve()
"""


class Plotters:
    """They draw in this process, one plot at a time, unless children were started."""

    def __init__(self) -> None:
        self._children = False
        self._idle: list[Any] = []

    def start(self, count: int) -> None:
        """One child for each thread. They load Matplotlib while the first records are read."""
        # Inside another program, sys.executable may be that program.
        self._children = Path(sys.executable or "").name.lower().startswith("python")
        self._idle.extend(_child() for _ in range(count * self._children))

    def sounding(self, tf: TransferFunction, path: Path) -> None:
        """The file that `tf.plot(path)` writes."""
        self._draw(_save_sounding, tf, path)

    def arrow_map(self, marks: Sequence[Mark]) -> Html:
        return self._draw(_map_picture, marks)

    def _draw(self, function: Callable[..., Result], *arguments: object) -> Result:
        if not self._children:
            with _DRAWING:
                return function(*arguments)
        try:
            child = self._idle.pop()
        except IndexError:  # one has died
            child = _child()
        result: Result
        try:
            pickle.dump((function, arguments), child.stdin)
            child.stdin.flush()
            result, fault = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            _end(child)
            raise MtfastError(f"the process that drew a plot died with status {child.returncode}") from None
        self._idle.append(child)
        if fault:
            raise MtfastError(fault)
        return result

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        _sounding.cache_clear()  # Matplotlib's settings may change before the next survey
        while self._idle:
            _end(self._idle.pop())


def _save_sounding(tf: TransferFunction, path: Path) -> None:
    base.save(_sounding(panels_for([tf])).show([tf]), path)


def _map_picture(marks: Sequence[Mark]) -> Html:
    return picture(plot_arrow_map(marks), "Map of the stations with their induction arrows")


def _child() -> Any:
    command = [sys.executable, "-c", _SERVE, *map(str, sys.path)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def _end(child: Any) -> None:
    child.kill()
    with suppress(OSError), child:  # closes its pipes, and waits
        pass


def serve() -> None:
    base.matplotlib("figure")
    with (
        suppress(EOFError, BrokenPipeError, pickle.UnpicklingError),
        open(sys.stdout.fileno(), "wb", closefd=False) as replies,
    ):
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            try:
                reply: tuple[object, str | None] = function(*arguments), None
            except Exception as error:
                reply = None, f"the plot failed: {error}"
            pickle.dump(reply, replies)
            replies.flush()
