"""The windows of signal that a team's own decoder gets, cut alike in training, live and in a replay."""

from collections.abc import Iterable, Iterator

import numpy as np

from sessionkit.decoding.model import Grid, Preprocessing, window_samples
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.decoding.stages import PreprocessingStage, Tile
from sessionkit.recording import RunLog


class WindowCutter:
    """Holds the band-passed signals of the last tile, and of one window before it."""

    def __init__(self, preprocessing: Preprocessing, pipeline: Pipeline, size: int | None = None) -> None:
        self.size, self.count = size or window_samples(pipeline, preprocessing.rate_hz), 0
        self._signals = np.zeros((len(preprocessing.signals), self.size))

    def add(self, tile: Tile) -> None:
        fresh = tile.bands[:, :, : len(self._signals)].sum(axis=0).T
        self._signals = np.concatenate([self._signals[:, -self.size :], fresh], axis=1)
        self.count += fresh.shape[1]

    def ending_at(self, samples: Iterable[int]) -> np.ndarray:
        """Windows × signals × samples, in µV. Each ends within the last tile."""
        ends = [self._signals.shape[1] - (self.count - sample) for sample in samples]
        return np.array([self._signals[:, end - self.size : end] for end in ends])


def run_windows(
    run: RunLog,
    preprocessing: Preprocessing,
    pipeline: Pipeline,
    ends: Iterable[int],
    size: int | None = None,
) -> Iterator[np.ndarray]:
    """Signals × samples for each of the rising `ends`, which may lie a little past the run's own."""
    hop, waiting = Grid.of(pipeline, preprocessing.rate_hz).hop, iter(ends)
    stage = PreprocessingStage(preprocessing, run.layout, hop, pipeline.signal.max_step_uv, run.seams)
    cutter, end = WindowCutter(preprocessing, pipeline, size), next(waiting, None)
    for values in _whole_hops(run.blocks(), hop, stage.tile_samples):
        if end is None:
            return
        cutter.add(stage.run(values))
        while end is not None and end <= cutter.count:
            yield cutter.ending_at([end])[0]
            end = next(waiting, None)


def _whole_hops(blocks: Iterable[np.ndarray], hop: int, most: int) -> Iterator[np.ndarray]:
    """After the run, its last sample is repeated without end, which changes nothing before it."""
    left = last = None
    for block in filter(len, blocks):
        left, last = block if left is None else np.concatenate([left, block]), block[-1:]
        whole = len(left) // hop * hop
        for first in range(0, whole, most):
            yield left[first : min(first + most, whole)]
        left = left[whole:]
    while left is not None and last is not None:
        yield np.concatenate([left, last.repeat(hop - len(left), axis=0)])
        left = left[:0]
