"""Where tasks run: on this machine's threads, or on a Dask cluster. A task that fails stops no other."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeVar
from uuid import uuid4

from mtfast._version import __version__
from mtfast.api.arguments import count_workers
from mtfast.base.errors import MtfastError, require

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Failure:
    message: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        return cls(
            str(error) if isinstance(error, MtfastError | OSError) else f"{type(error).__name__}: {error}"
        )


@dataclass(frozen=True)
class Share:
    """What a task is given of its machine."""

    threads: int
    stop: threading.Event | None = None

    @property
    def options(self) -> dict[str, Any]:
        """For the engine's functions."""
        return {"workers": self.threads, "progress": self.checkpoint}

    def checkpoint(self, _: float = 0) -> None:
        """Serves as a progress callback, so that Ctrl-C ends the tasks under way."""
        if self.stop and self.stop.is_set():
            raise CancelledError


class Pool(Protocol):
    @property
    def slots(self) -> int:
        """How many tasks run at once."""

    def map(
        self, task: Callable[[Item, Share], Result], items: Sequence[Item]
    ) -> Iterator[tuple[Item, Result | Failure]]:
        """Each item with its result, as they finish."""


@contextmanager
def open_pool(scheduler: Any, workers: int | None) -> Iterator[Pool]:
    """`scheduler` is None, an address, or a Client, which stays open."""
    threads = count_workers(workers)
    if scheduler is None:
        stop, executor = threading.Event(), ThreadPoolExecutor(threads, "mtfast")
        try:
            yield _Threads(executor, threads, stop)
        finally:
            stop.set()
            executor.shutdown(cancel_futures=True)
        return
    client_type = require("distributed", "mtfast[dask]").Client
    with ExitStack() as stack:
        if isinstance(scheduler, str) and scheduler.strip():
            try:
                scheduler = client_type(scheduler, set_as_default=False)
            except (OSError, ValueError, RuntimeError) as error:
                raise MtfastError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
            stack.callback(scheduler.close)
        elif not isinstance(scheduler, client_type):
            raise MtfastError(f"scheduler must be an address or a distributed.Client, not {scheduler!r:.60}")
        yield _Cluster(scheduler, workers or 1, stack)


def _guarded(
    task: Callable[[Item, Share], Result], item: Item, share: Share, version: str
) -> Result | Failure:
    if version != __version__:
        return Failure(
            f"a worker has mtfast {__version__}, and this machine {version}: install the same on all"
        )
    try:
        return task(item, share)
    except Exception as error:
        return Failure.of(error)


@dataclass(frozen=True)
class _Threads:
    executor: ThreadPoolExecutor
    slots: int
    stop: threading.Event

    def map(
        self, task: Callable[[Item, Share], Result], items: Sequence[Item]
    ) -> Iterator[tuple[Item, Result | Failure]]:
        share = Share(max(1, self.slots // max(1, len(items))), self.stop)
        waiting = {self.executor.submit(_guarded, task, item, share, __version__): item for item in items}
        for future in as_completed(waiting):
            yield waiting.pop(future), future.result()


@dataclass(frozen=True)
class _Cluster:
    """The scheduler runs the tasks of a lost worker again, so a task must be safe to repeat."""

    client: Any
    threads: int
    cleanup: ExitStack

    @property
    def slots(self) -> int:
        return max(1, int(sum(self.client.nthreads().values())))

    def map(
        self, task: Callable[[Item, Share], Result], items: Sequence[Item]
    ) -> Iterator[tuple[Item, Result | Failure]]:
        distributed = require("distributed", "mtfast[dask]")
        waiting: dict[Any, Item] = {}
        self.cleanup.callback(self._cancel, waiting)
        label = f"mtfast-{task.__name__.strip('_')}-{uuid4().hex}"
        for index, item in enumerate(items):
            # One opaque call: Dask would search plain arguments, dataclasses included, for futures and tasks.
            work = partial(_guarded, task, item, Share(self.threads), __version__)
            waiting[self.client.submit(work, key=f"{label}-{index}", priority=-index)] = item
        for future in distributed.as_completed(list(waiting), loop=self.client.loop):
            try:
                result = future.result()
            except (CancelledError, OSError) as error:  # a task's own errors come back as results
                raise MtfastError("the Dask scheduler went away, or cancelled the work") from error
            except distributed.KilledWorker:
                result = Failure("every worker that took it died, perhaps for lack of memory")
            except Exception as error:
                result = Failure.of(error)
            yield waiting.pop(future), result
            future.release()

    def _cancel(self, waiting: dict[Any, Any]) -> None:
        for future in waiting:
            future.release()
