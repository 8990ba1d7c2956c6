"""Share the long steps of one fit among the cores, and show their progress.

That suits an analysis of one large file, which allows it with `using_cores`. A simulation does not,
since its replications already keep every core busy.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Semaphore
from typing import Any, NamedTuple, TypeVar

from mcsim.core.local_workers import worker_count
from mcsim.output.progress import progress_bar

T = TypeVar("T")

_SECONDS_IN_A_PART = 0.25


class _Permission(NamedTuple):
    jobs: int | None
    show_progress: bool


_permission: ContextVar[_Permission | None] = ContextVar("permission", default=None)
_side_work: ContextVar[Future[Any] | None] = ContextVar("side_work", default=None)


@contextmanager
def using_cores(jobs: int | None, show_progress: bool) -> Iterator[None]:
    """Within this block, `in_parts` may use so many threads, and `side_work` one more."""
    token = _permission.set(_Permission(jobs, show_progress))
    try:
        yield
    finally:
        _permission.reset(token)


@contextmanager
def side_work(compute: Callable[[], T], worth_a_thread: bool) -> Iterator[Callable[[], T]]:
    """Run `compute` beside this block if a second thread is allowed, and otherwise before it.

    The block gets a function that waits for the result and returns it.
    """
    permission = _permission.get()
    if not worth_a_thread or permission is None or permission.jobs == 1:
        result = compute()
        yield lambda: result
        return

    with ThreadPoolExecutor(1) as thread:
        under_way = thread.submit(compute)
        token = _side_work.set(under_way)
        try:
            yield under_way.result
        finally:
            _side_work.reset(token)


def finish_side_work() -> None:
    """Wait for the `side_work` around this call, if there is any, and raise its error."""
    under_way = _side_work.get()
    if under_way is not None:
        under_way.result()


def free_cores(workers: int) -> Semaphore:
    """A place for each of so many threads, of which any `side_work` keeps one until it ends.

    If the threads shared its core, the side work would end last, with the other cores idle.
    """
    under_way = _side_work.get()
    if under_way is None:
        return Semaphore(workers)
    places = Semaphore(workers - 1)
    under_way.add_done_callback(lambda _: places.release())
    return places


def in_parts(compute: Callable[[slice], T], items: int, seconds_each: float, label: str) -> list[T]:
    """The results of `compute` on consecutive slices of the items, which may be just one slice.

    `seconds_each` is a rough guess at an item's cost. An item's result must not depend on the slice
    that it is in, and most of the work should be in compiled code.
    """
    permission = _permission.get()
    size = max(int(_SECONDS_IN_A_PART / seconds_each), 1)
    if permission is None or items <= size:
        return [compute(slice(0, items))]

    parts = [slice(start, start + size) for start in range(0, items, size)]
    results: list[T] = []
    started = time.perf_counter()

    def seconds_left() -> float:
        return (time.perf_counter() - started) * (len(parts) / len(results) - 1)

    with (
        progress_bar(label, len(parts), permission.show_progress) as advance,
        ThreadPoolExecutor(worker_count(permission.jobs)) as threads,
    ):
        for result in threads.map(compute, parts):
            results.append(result)
            advance(1, seconds_left)
    return results
