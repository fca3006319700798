"""The race decoder's work (two bands, 48 features, the guard) written with SciPy, and filtering by ezmsg."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter, sosfilt
from scipy.signal._sosfilt import _sosfilt
from scipy.special import softmax

HOP, WINDOW, RMS_WINDOW = 32, 16, 4


def bare_sosfilt(sos, block, zi):
    """SciPy's private kernel. The public function's checks cost several times the filtering of one hop."""
    out = np.array(block, order="C", ndmin=2)
    _sosfilt(sos, out, zi)
    return out


class StreamingScipy:
    """Takes one hop at a time, channels × samples, with every channel in each call."""

    def __init__(self, model):
        preprocessing, rest, channels = model.preprocessing, model.start.rest, len(model.channels)
        self.model, self.preprocessing, self.rest = model, preprocessing, rest
        self.filters = (model.filters / np.sqrt(rest.variance)[:, :, None]).transpose(0, 2, 1).copy()
        self.states = [
            np.zeros((channels, len(sos), 2)) for sos in (*preprocessing.bands, preprocessing.high_pass)
        ]
        self.blink_state = np.zeros((1, len(preprocessing.blink_band), 2))
        self.taps = np.vstack([-rest.predictor[::-1], np.ones(channels)]).T.copy()
        self.past = np.zeros((channels, len(rest.predictor)))
        self.powers, self.chances = (
            np.ones((WINDOW, len(model.weights))),
            np.zeros((WINDOW, len(model.classes))),
        )
        self.errors, self.blinks, self.count = np.zeros((RMS_WINDOW, channels)), np.zeros(RMS_WINDOW), 0

    def feed(self, block):
        preprocessing, slot, short = self.preprocessing, self.count % WINDOW, self.count % RMS_WINDOW
        filters = zip((*preprocessing.bands, preprocessing.high_pass), self.states, strict=True)
        filtered = [bare_sosfilt(sos, block, state) for sos, state in filters]
        signals = np.concatenate([w @ band for w, band in zip(self.filters, filtered, strict=False)])
        self.powers[slot] = np.einsum("ft,ft->f", signals, signals) / HOP
        scores = np.log(self.powers.mean(axis=0)) @ self.model.weights + self.model.bias
        chances = np.exp(scores - scores.max())
        self.chances[slot] = chances / chances.sum()
        level = np.concatenate([self.past, filtered[-1]], axis=1)
        self.past = level[:, HOP:]
        error = np.einsum(
            "ctk,ck->ct", np.lib.stride_tricks.sliding_window_view(level, self.taps.shape[1], 1), self.taps
        )
        self.errors[short] = np.einsum("ct,ct->c", error, error) / HOP
        (blink,) = bare_sosfilt(
            preprocessing.blink_band, block[preprocessing.blink_channel], self.blink_state
        )
        self.blinks[short] = blink @ blink / HOP
        self.count += 1
        deviates = (self.errors.mean(axis=0) > 9 * self.rest.error_power).any()
        return self.chances.mean(axis=0), deviates or self.blinks.mean() > self.rest.blink @ (1, 3)


def streaming_scipy(model, samples):
    decoder, level = StreamingScipy(model), samples[0][:, None].astype(float)
    return [decoder.feed(samples[i : i + HOP].T - level) for i in range(0, len(samples) - HOP + 1, HOP)]


def whole_array_scipy(model, samples):
    preprocessing, rest = model.preprocessing, model.start.rest
    values = np.ascontiguousarray(samples[: len(samples) // HOP * HOP].T, dtype=float) - samples[0][:, None]

    def trailing_power(signals, hops):
        cut = signals.reshape(len(signals), -1, HOP)
        return uniform_filter1d(np.einsum("fht,fht->fh", cut, cut) / HOP, hops, origin=(hops - 1) // 2)

    filters = model.filters / np.sqrt(rest.variance)[:, :, None]
    powers = [
        trailing_power(w.T @ sosfilt(sos, values), WINDOW)
        for w, sos in zip(filters, preprocessing.bands, strict=True)
    ]
    chances = softmax(np.log(np.concatenate(powers)).T @ model.weights + model.bias, axis=1)
    level = sosfilt(preprocessing.high_pass, values)
    errors = np.array([lfilter(np.r_[1, -a], 1, row) for a, row in zip(rest.predictor.T, level, strict=True)])
    blink = trailing_power(
        sosfilt(preprocessing.blink_band, values[[preprocessing.blink_channel]]), RMS_WINDOW
    )[0]
    deviates = (trailing_power(errors, RMS_WINDOW) > 9 * rest.error_power[:, None]).any(axis=0)
    smoothed = uniform_filter1d(chances, WINDOW, axis=0, origin=(WINDOW - 1) // 2)
    return smoothed, deviates | (blink > rest.blink @ (1, 3))


def ezmsg_filtering(model, samples):
    """The two band-passes alone, one hop at a time."""
    from ezmsg.sigproc.butterworthfilter import ButterworthFilterTransformer
    from ezmsg.util.messages.axisarray import AxisArray

    bands = model.pipeline.signal.bands_hz
    filters = [ButterworthFilterTransformer(order=4, cuton=a, cutoff=b, coef_type="sos") for a, b in bands]
    for first in range(0, len(samples) - HOP + 1, HOP):
        axes = {"time": AxisArray.TimeAxis(fs=model.rate, offset=first / model.rate)}
        message = AxisArray(samples[first : first + HOP], dims=["time", "ch"], axes=axes)
        for band in filters:
            band(message)
