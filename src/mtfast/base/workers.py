"""A small thread pool that lives for one call, so that nothing is left behind for a fork to trip over."""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import TypeVar

from mtfast.base.checks import check_number

Task = TypeVar("Task")
Result = TypeVar("Result")
Progress = Callable[[float], None] | None
_DEFAULT_MOST = 8


def count_workers(workers: int | None) -> int:
    check_number("workers", workers, 1, 1024, whole=True)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return workers or min(cores, _DEFAULT_MOST)


def portion(progress: Progress, start: float, size: float) -> Progress:
    """For a stage that is `size` of the work, and begins at `start`."""
    return progress and (lambda part: progress(start + size * part))


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    workers: int,
    progress: Progress = None,
    largest_first: bool = False,
) -> list[Result]:
    """Results in the order of the tasks.

    The calling thread works too: it sees Ctrl-C between tasks, and it alone reports progress.
    Small tasks mostly hold the interpreter lock. If the tasks come `largest_first`, the calling thread starts
    from the small end, so that those run beside kernels and not against each other.
    """
    results: dict[int, Result] = {}
    failures: list[BaseException] = []
    queue = deque(range(len(tasks)))

    def work(take: Callable[[], int], report: Progress) -> None:
        try:
            while not failures:
                try:
                    index = take()
                except IndexError:
                    return
                results[index] = function(tasks[index])
                if report:
                    report(len(results) / len(tasks))
        except BaseException as failure:  # raised below, once every thread has stopped
            failures.append(failure)

    threads = [
        threading.Thread(target=work, args=(queue.popleft, None), daemon=True)
        for _ in range(min(workers, len(tasks)) - 1)
    ]
    try:
        for thread in threads:
            thread.start()
        work(queue.pop if largest_first else queue.popleft, progress)
        if not (failures and isinstance(failures[0], KeyboardInterrupt)):
            for thread in threads:
                thread.join()
    except BaseException as failure:
        failures.append(failure)
    if failures:
        raise failures[0]
    return [results[index] for index in range(len(tasks))]
