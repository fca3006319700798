"""Work on several runs at once. The kernels and NumPy let other threads run."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_MOST_THREADS = 4
"""Each holds a run's working memory, and more would mostly wait for the interpreter."""
Item = TypeVar("Item")
Result = TypeVar("Result")


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The results in the order of the items. Work that already runs beside others is not split again."""
    jobs = list(items)
    if len(jobs) < 2 or threading.current_thread() is not threading.main_thread():
        return [work(item) for item in jobs]
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        return list(pool.map(work, jobs))
    finally:
        pool.shutdown(cancel_futures=True)
