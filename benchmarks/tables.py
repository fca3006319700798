"""How long a text table takes to read, beside `pandas.read_csv` on the same file, and how much memory.

python -m benchmarks.tables [MINUTES]
"""

import logging
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import best_s
from sessionkit.formats.reading import read

RATE_HZ, CHANNELS = 250, 16


def tables(minutes: int):
    """Each table's name, its columns, and the options with which pandas writes and reads it."""
    random, index = np.random.default_rng(0), np.arange(minutes * 60 * RATE_HZ)
    eeg = pd.DataFrame(
        15 * random.standard_normal((len(index), CHANNELS)), columns=[f"Ch{n}" for n in range(CHANNELS)]
    )
    plain = eeg.assign(time=index / RATE_HZ, label=np.array(["left", "right"])[index // (4 * RATE_HZ) % 2])
    yield "3 decimals, class as text", plain.round(3), {}
    yield "all digits", plain, {}
    yield "decimal comma", plain.round(3), {"sep": ";", "decimal": ","}
    yield "in volts", (eeg * 1e-6).assign(time=index / RATE_HZ), {}
    stamps = 1.7e9 + (index // 10 + random.random(len(index) // 10).repeat(10) / 4) * 10 / RATE_HZ
    board = np.column_stack(
        [index % 256, eeg + 40_000, np.zeros((len(index), 13)), stamps, index % 2000 == 0]
    )
    yield "BrainFlow, stamps in bursts", pd.DataFrame(board).round(6), {"sep": "\t", "header": None}


def peak_bytes(path: Path) -> tuple[int, int]:
    """The most memory in use while reading, and the size of the samples."""
    tracemalloc.start()
    size = read(path).samples.nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, size


def main(minutes: int) -> None:
    logging.disable(logging.WARNING)
    print(f"{minutes} min, {CHANNELS} channels, {RATE_HZ} Hz")
    print(f"{'table':28}  file (MB)  ours (s)  pandas (s)  ours / pandas  peak (MB)  peak / samples")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.csv")
        for name, table, options in tables(minutes):
            table.to_csv(path, index=False, **options)
            ours, peer = best_s(partial(read, path), 3), best_s(partial(pd.read_csv, path, **options), 3)
            peak, size = peak_bytes(path)
            print(
                f"{name:28}  {path.stat().st_size / 1e6:9.0f}  {ours:8.2f}  {peer:10.2f}  {ours / peer:13.2f}"
                f"  {peak / 1e6:9.0f}  {peak / size:14.2f}"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 60)
