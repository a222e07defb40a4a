"""A small thread pool that lives for one call, so that nothing is left behind for a fork to trip over."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")
Progress = Callable[[float], None] | None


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

    The calling thread works too: it sees Ctrl-C between tasks, and it alone reports progress. After an error or
    Ctrl-C no new task starts, and the running ones end before it is raised, so the caller may close what they use.

    Small tasks mostly hold the interpreter lock. If the tasks come `largest_first`, the calling thread starts
    from the small end, so that those run beside kernels and not against each other.
    """
    results: dict[int, Result] = {}
    failures: list[BaseException] = []
    queue = deque(range(len(tasks)))

    def work(take: Callable[[], int], report: Progress) -> None:
        while not failures:
            try:
                index = take()
            except IndexError:
                return
            results[index] = function(tasks[index])
            if report:
                report(len(results) / len(tasks))

    def help_out(busy: threading.Lock) -> None:
        with busy:
            try:
                work(queue.popleft, None)
            except BaseException as failure:
                failures.append(failure)

    locks = [threading.Lock() for _ in range(min(workers, len(tasks)) - 1)]
    threads = [threading.Thread(target=help_out, args=(busy,), daemon=True) for busy in locks]
    try:
        for thread in threads:
            thread.start()
        work(queue.pop if largest_first else queue.popleft, progress)
    except BaseException as failure:
        failures.append(failure)
    while threads:  # a further Ctrl-C does not end the wait
        try:
            with locks[len(threads) - 1]:  # an interrupted `join` alone can mark a running thread as ended
                pass
            if threads[-1].is_alive():
                threads[-1].join()
            threads.pop()
        except BaseException as failure:
            failures.append(failure)
    if failures:
        raise failures[0]
    return [results[index] for index in range(len(tasks))]
