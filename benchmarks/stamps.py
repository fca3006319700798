"""Gaps and markers as the live LSL source finds them in the stamps of real XDF files, block by block.

The peer is the XDF reader, which sees the whole run at once.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import pyxdf

from sessionkit.devices.lsl.stamp_line import StampLine
from sessionkit.formats.reading import read

BLOCK_S, CLOSE_S = 0.2, 0.1


def as_if_live(path, rate_hz):
    streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    signal, *others = sorted(streams, key=lambda stream: -len(stream["time_stamps"]))
    stamps, waiting = signal["time_stamps"], sorted(t for stream in others for t in stream["time_stamps"])
    line, gaps, placed, block = StampLine(rate_hz, 0), [], [], round(BLOCK_S * rate_hz)
    for start in range(0, len(stamps), block):
        line.add(stamps[start : start + block])
        gaps += line.losses()
        while waiting and (sample := line.place(waiting[0], wait=True)) is not None:
            placed.append(sample)
            waiting.pop(0)
    return gaps + line.last_losses(), placed + [line.place(stamp, wait=False) for stamp in waiting]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    logging.disable(logging.WARNING)
    apart_s = []
    for path in sorted(parser.parse_args().folder.rglob("*.xdf")):
        whole = read(path)
        gaps, placed = as_if_live(path, whole.rate)
        live_s, whole_s = (sum(gap.missing for gap in found) / whole.rate for found in (gaps, whole.gaps))
        print(f"{path.name}: lost {live_s:.1f} s live, {whole_s:.1f} s by the whole file")
        apart_s += [abs(at - m.sample) / whole.rate for at, m in zip(placed, whole.markers, strict=True)]
    close = np.mean(np.array(apart_s) <= CLOSE_S)
    print(
        f"{len(apart_s)} markers: {close:.0%} within {CLOSE_S} s of each other, at most {max(apart_s):.2f} s"
    )


if __name__ == "__main__":
    main()
