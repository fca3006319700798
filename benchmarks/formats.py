"""How long reading takes, beside MNE or pyxdf on the same file.

python -m benchmarks.formats [MINUTES]
"""

import logging
import struct
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
import pyxdf

from sessionkit.channels import describe
from sessionkit.entries import Marker
from sessionkit.formats.export import export_run
from sessionkit.formats.reading import read
from sessionkit.recording import Recording
from sessionkit.storage.runs import write_run

RATE_HZ, CHANNELS = 512, 32


def write_xdf(samples: np.ndarray, path: Path) -> None:
    def chunk(tag: int, content: bytes) -> bytes:
        return struct.pack("<BIHI", 4, len(content) + 6, tag, 1) + content

    rows = np.empty(len(samples), [("size", "u1"), ("stamp", "<f8"), ("values", "<f4", CHANNELS)])
    rows["size"], rows["stamp"], rows["values"] = 8, 100 + np.arange(len(rows)) / RATE_HZ, samples
    header = (
        f"<info><name>amp</name><type>EEG</type><channel_count>{CHANNELS}</channel_count>"
        f"<nominal_srate>{RATE_HZ}</nominal_srate><channel_format>float32</channel_format></info>"
    )
    with path.open("wb") as file:
        file.write(b"XDF:" + chunk(2, header.encode()))
        for block in np.split(rows, len(rows) // 256):
            file.write(chunk(3, struct.pack("<BI", 4, len(block)) + block.tobytes()))
        file.write(chunk(6, b"<info/>"))


def in_mne(path: Path) -> None:
    mne.io.read_raw(path, preload=True, verbose="error")


def best_of_two(reader: Callable[[Path], object], path: Path) -> float:
    times = []
    for _ in range(2):
        start = time.perf_counter()
        reader(path)
        times.append(time.perf_counter() - start)
    return min(times)


def main(minutes: int) -> None:
    logging.disable(logging.WARNING)
    samples = 15 * np.random.default_rng(0).standard_normal((minutes * 60 * RATE_HZ, CHANNELS), np.float32)
    cues = tuple(Marker(sample, "left", True) for sample in range(0, len(samples), 8 * RATE_HZ))
    print(f"{minutes} min, {CHANNELS} channels, {RATE_HZ} Hz\nformat  ours (s)  peer (s)  ours / peer")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "run.h5")
        write_run(source, Recording(samples, describe(RATE_HZ, [None] * CHANNELS), cues))
        for suffix in (".gdf", ".edf", ".bdf", ".fif", ".xdf"):
            path = source.with_suffix(suffix)
            if suffix == ".xdf":
                write_xdf(samples, path)
            else:
                export_run(source, path)
            ours = best_of_two(read, path)
            peer = best_of_two(pyxdf.load_xdf if suffix == ".xdf" else in_mne, path)
            print(f"{suffix:6}  {ours:8.2f}  {peer:8.2f}  {ours / peer:11.2f}")
            path.unlink()


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 60)
