"""Threads, progress and cancellation for one call.

Kernels release the GIL and run from a plain thread pool. Numba's own `parallel=True` aborts the
process when it is entered by two threads at once, or after a fork. napari and dask can cause that.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
ProgressCallback = Callable[[int, int], object]

_POLL_SECONDS = 0.1
# Items queued per worker. More keep the threads busier, but hold more results in memory.
_LOOKAHEAD = 4


def count_workers(workers: int | None) -> int:
    """Check `workers`, and return the number of threads. None means one per available core."""
    if workers is None:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if not isinstance(workers, Integral) or workers < 1:
        raise ValueError(f"workers is {workers!r}. Give a positive integer, or None for all cores.")
    return int(workers)


class ThreadPool:
    """The calling thread, and `workers - 1` other threads that help it.

    Only the calling thread hands out items, and only it calls `report(done, total)`.
    """

    def __init__(self, workers: int, total: int, report: ProgressCallback | None) -> None:
        self.workers = workers
        self._total, self._report = total, report
        self._done = 0.0
        self._lock = threading.Lock()
        self._caller = threading.get_ident()
        self._stopped = self._is_mapping = False
        self._executor = ThreadPoolExecutor(workers - 1, "napari-bm3d") if workers > 1 else None

    def advance(self, amount: float) -> None:
        """Add `amount` to the progress. Once the pool has stopped, raise, which ends a worker."""
        with self._lock:
            self._done += amount
        if self._stopped:
            raise CancelledError
        if self._report is not None and threading.get_ident() == self._caller:
            # `total` itself is reported only once, when everything has finished.
            self._report(min(int(self._done), self._total - 1), self._total)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield results in order, working a little ahead. A nested call stays on its thread."""
        if (
            self._executor is None
            or self._is_mapping
            or (isinstance(items, Sized) and len(items) < 2)
        ):
            yield from map(function, items)
            return
        self._is_mapping = True
        pending: deque[tuple[Item, Future[Result]]] = deque()
        for item in items:
            pending.append((item, self._executor.submit(function, item)))
            if len(pending) > _LOOKAHEAD * self.workers:
                yield self._next_result(function, pending)
        while pending:
            yield self._next_result(function, pending)
        self._is_mapping = False

    def _next_result(
        self, function: Callable[[Item], Result], pending: deque[tuple[Item, Future[Result]]]
    ) -> Result:
        """Return the oldest result.

        Until it is ready, this thread runs queued items itself: to sleep and be woken is slow.
        """
        for index in range(len(pending)):
            item, future = pending[index]
            if pending[0][1].done():
                break
            if future.cancel():
                taken_over: Future[Result] = Future()
                pending[index] = item, taken_over
                taken_over.set_result(function(item))
        _, oldest = pending.popleft()
        while not oldest.done() and wait([oldest], _POLL_SECONDS).not_done:
            self.advance(0)  # gives the progress callback a chance to cancel
        return oldest.result()

    def stop(self, *, finished: bool) -> None:
        self._stopped = True
        if self._executor is not None:
            # A cancelled call does not wait for a worker that may be compiling.
            self._executor.shutdown(wait=finished, cancel_futures=True)


def _progress_bar(stack: ExitStack, total: int, title: str) -> ProgressCallback:
    """Return a callback for a tqdm bar. The bar opens at the first report, below any warnings."""
    from tqdm.auto import tqdm

    @cache
    def bar() -> Any:
        return stack.enter_context(tqdm(total=total, desc=title, unit="px", unit_scale=True))

    return lambda done, _: bar().update(done - bar().n)


@contextmanager
def thread_pool(
    workers: int, total: int, progress: bool | ProgressCallback, title: str = "Denoising"
) -> Iterator[ThreadPool]:
    """Run a pool whose progress goes to a callable, to a tqdm bar or nowhere."""
    with ExitStack() as stack:
        report = progress if callable(progress) else None
        if report is None and progress:
            report = _progress_bar(stack, total, title)
        pool = ThreadPool(workers, total, report)
        try:
            yield pool
        except BaseException:
            pool.stop(finished=False)
            raise
        pool.stop(finished=True)
        if report is not None:
            report(total, total)
