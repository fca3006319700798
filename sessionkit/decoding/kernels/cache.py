"""Compiling a kernel on first use, and keeping its machine code for the next run.

numba takes cached code for fresh as long as the kernel's own file is unchanged. But a kernel also holds the
code of those that it calls, and constants from other files. So our cache is keyed on all the source of
`decoding`, and each entry has a checksum. Whatever does not match is compiled again.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import xxhash
from numba.core import caching, serialize

_OPTIONS: Any = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """The code is cached beside the source, or else in the user's cache folder."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # There is nowhere to write.
        compiled._cache = _KernelCache(function)
    return compiled


@cache
def _source_stamp() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return xxhash.xxh3_128_hexdigest(b"\0".join(path.read_bytes() for path in sources))


class _KernelCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # A kernel may live outside `decoding`, as that which scans text tables does.
        stamp = _source_stamp() + xxhash.xxh3_128_hexdigest(Path(function.__code__.co_filename).read_bytes())
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)


class _CheckedFiles(caching.IndexDataCacheFile):
    """One kernel's index and machine code. The cache only saves time, so no fault of it stops a run."""

    def save(self, key: object, data: object) -> None:
        payload = serialize.dumps(data)
        with suppress(OSError):
            super().save(key, (_checksum(key, payload), payload))

    def load(self, key: object) -> object:
        # A damaged pickle can raise almost any error.
        with suppress(Exception):
            if (entry := super().load(key)) is None:
                return None
            if entry[0] == _checksum(key, entry[1]):
                return pickle.loads(entry[1])
        with suppress(OSError):
            self.flush()
        return None


def _checksum(key: object, payload: bytes) -> str:
    """It covers the key too, because two processes that save at once can mix up their numbered files."""
    return xxhash.xxh3_128_hexdigest(f"{_source_stamp()} {key}".encode() + payload)
