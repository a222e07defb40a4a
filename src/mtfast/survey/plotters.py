"""Sounding plots, drawn by child processes: matplotlib takes longer than the estimate, and cannot share threads.

A child reads its work from a pipe, so it ends when its parent does, however that ends.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from mtfast.base.errors import MtfastError
from mtfast.model.transfer_function import TransferFunction

DRAWING = threading.Lock()  # for drawing in this process
_SERVE = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once, with no traceback
sys.path[:] = sys.argv[1:]
from {__name__} import serve
serve()
"""


class Plotters:
    """One child for each thread that draws at the same time; or, with `children` off, a lock."""

    def __init__(self, children: bool = False) -> None:
        # Inside another program, sys.executable may be that program.
        self._children = children and Path(sys.executable or "").name.lower().startswith("python")
        self._idle: list[Any] = []

    def draw(self, tf: TransferFunction, path: Path) -> None:
        if not self._children:
            with DRAWING:
                tf.plot(path).clear()
            return
        try:
            child = self._idle.pop()
        except IndexError:
            command = [sys.executable, "-c", _SERVE, *map(str, sys.path)]
            child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        try:
            pickle.dump((tf, path), child.stdin)
            child.stdin.flush()
            fault = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            _end(child)
            raise MtfastError(f"the process that drew its plot died with status {child.returncode}") from None
        self._idle.append(child)
        if fault:
            raise MtfastError(fault)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._idle:
            _end(self._idle.pop())


def _end(child: Any) -> None:
    child.kill()
    with suppress(OSError), child:  # closes its pipes, and waits
        pass


def serve() -> None:
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            tf, path = pickle.load(sys.stdin.buffer)
            try:
                fault = None
                tf.plot(path).clear()
            except Exception as error:
                fault = f"its plot failed: {error}"
            os.write(sys.stdout.fileno(), pickle.dumps(fault))
