"""Work on several runs at once. The kernels and NumPy let other threads run."""

from collections.abc import Callable, Iterable
from typing import TypeVar

_MOST_THREADS = 4
"""Each holds a run's working memory, and more would mostly wait for the interpreter."""
Item = TypeVar("Item")
Result = TypeVar("Result")


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The results in the order of the items."""
    from joblib import Parallel, cpu_count, delayed

    jobs = [delayed(work)(item) for item in items]
    return list(Parallel(max(1, min(len(jobs), cpu_count(), _MOST_THREADS)), require="sharedmem")(jobs))
