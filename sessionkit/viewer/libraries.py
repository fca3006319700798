"""SciPy and MNE load slowly, so the first picture does without them. They break if two threads load them at once."""

import threading
from functools import cache
from importlib import import_module

LOADING = threading.Lock()


@cache
def load(module: str) -> None:
    """To be called before anything that imports it late."""
    with LOADING:
        import_module(module)
