"""The kernels of the artifact guard."""

import numpy as np

from sessionkit.decoding.decisions import Block
from sessionkit.decoding.kernels.cache import kernel
from sessionkit.decoding.kernels.simd import LANES, load, splat, store

_BLINK, _DEVIATION, _SIGNAL = int(Block.BLINK), int(Block.DEVIATION), int(Block.SIGNAL)
_PREDICTOR_STEP = 0.01
_OVER_MEDIAN, _MEDIAN_PACE = 6.0, 5.0
_TINY = 1e-12
_USUAL, _RECENT, _STRIKES = 0, 1, 2


@kernel
def _weigh(
    power: float, usual: float, recent: float, strikes: float, limit: float, follow: float, patience: int
) -> tuple[bool, float, float, float]:
    """Whether `power` is over `limit` times the usual, and the three levels brought up to date.

    Artifacts teach nothing. But what stays over for `patience` hops is the new usual, and when it ends the
    usual comes down as quickly.
    """
    over = power > limit * usual + _TINY
    quick = min(1.0, 4.0 / patience)
    recent += quick * (min(power, 100.0 * recent + 1.0) - recent)
    strikes = strikes + 1.0 if over else max(0.0, strikes - 0.5)
    if strikes >= patience:
        return over, max(usual, recent), recent, 0.5 * patience
    if not over:
        usual += (0.25 * quick if recent < 0.125 * usual else follow) * (power - usual)
    return over, usual, recent, strikes


@kernel
def judge_deviation(
    x: np.ndarray,
    hop: int,
    predictor: np.ndarray,
    watched: np.ndarray,
    limit: float,
    activity: np.ndarray,
    errors: np.ndarray,
    ring: np.ndarray,
    levels: np.ndarray,
    pace: tuple[int, float, int],
    bits: np.ndarray,
) -> None:
    order, (done, follow, patience) = len(predictor), pace
    for h in range(len(bits)):
        first, stop = order + h * hop, order + (h + 1) * hop
        for c in range(0, x.shape[1], LANES):
            power, t = splat(0.0), first
            while t + 4 <= stop:
                e0, e1, e2, e3 = (
                    load(x, (t, c)),
                    load(x, (t + 1, c)),
                    load(x, (t + 2, c)),
                    load(x, (t + 3, c)),
                )
                for k in range(order):
                    weight = load(predictor, (k, c))
                    e0 = e0 - weight * load(x, (t - 1 - k, c))
                    e1 = e1 - weight * load(x, (t - k, c))
                    e2 = e2 - weight * load(x, (t + 1 - k, c))
                    e3 = e3 - weight * load(x, (t + 2 - k, c))
                power = power + e0 * e0 + e1 * e1 + e2 * e2 + e3 * e3
                t += 4
            for single in range(t, stop):
                e0 = load(x, (single, c))
                for k in range(order):
                    e0 = e0 - load(predictor, (k, c)) * load(x, (single - 1 - k, c))
                power = power + e0 * e0
            store(ring, ((done + h) % len(ring), c), power)
            total = splat(0.0)
            for k in range(len(ring)):
                total = total + load(ring, (k, c))
            store(errors, (h, c), total / splat(len(ring) * hop))
        calm = bits[h] == 0
        for c in watched:
            if activity[h, c] == 0.0:  # a dropout must not become the usual, or its end would block
                continue
            over, levels[_USUAL, c], levels[_RECENT, c], levels[_STRIKES, c] = _weigh(
                errors[h, c],
                levels[_USUAL, c],
                levels[_RECENT, c],
                levels[_STRIKES, c],
                limit,
                follow,
                patience,
            )
            calm = calm and not over
            if over:
                bits[h] |= _DEVIATION
        if calm:
            _teach_predictor(x, stop - 1, predictor, levels)


@kernel
def _teach_predictor(x: np.ndarray, t: int, predictor: np.ndarray, levels: np.ndarray) -> None:
    """One step of normalised least mean squares, on sample `t`."""
    for c in range(0, x.shape[1], LANES):
        error = load(x, (t, c))
        size = load(levels, (_USUAL, c)) * splat(len(predictor)) + splat(_TINY)
        for k in range(len(predictor)):
            past = load(x, (t - 1 - k, c))
            error = error - load(predictor, (k, c)) * past
            size = size + past * past
        step = splat(_PREDICTOR_STEP) * error / size
        for k in range(len(predictor)):
            store(predictor, (k, c), load(predictor, (k, c)) + step * load(x, (t - 1 - k, c)))


@kernel
def judge_blinks(
    x: np.ndarray,
    moved: np.ndarray,
    hop: int,
    limit: float,
    ring: np.ndarray,
    levels: np.ndarray,
    pace: tuple[int, float, int],
    bits: np.ndarray,
) -> None:
    done, follow, patience = pace
    for h in range(len(bits)):
        power, total = 0.0, 0.0
        for t in range(h * hop, (h + 1) * hop):
            power += x[t, 0] * x[t, 0]
        ring[(done + h) % len(ring)] = power
        for k in range(len(ring)):
            total += ring[k]
        if not moved[h]:
            continue
        over, levels[_USUAL], levels[_RECENT], levels[_STRIKES] = _weigh(
            total / (len(ring) * hop),
            levels[_USUAL],
            levels[_RECENT],
            levels[_STRIKES],
            limit,
            follow,
            patience,
        )
        if over:
            bits[h] |= _BLINK


@kernel
def judge_eyes(
    x: np.ndarray,
    hop: int,
    limit: float,
    ring: np.ndarray,
    usual: np.ndarray,
    done: int,
    patience: int,
    bits: np.ndarray,
) -> None:
    """Each channel's limit rises with its median power, so that a noisy electrode does not block for good."""
    step = 1.0 + _MEDIAN_PACE / patience
    for h in range(len(bits)):
        for c in range(len(usual)):
            power, total = 0.0, 0.0
            for t in range(h * hop, (h + 1) * hop):
                power += x[t, c] * x[t, c]
            ring[(done + h) % len(ring), c] = power
            for k in range(len(ring)):
                total += ring[k, c]
            power, median = total / (len(ring) * hop), max(usual[c], limit / _OVER_MEDIAN)
            usual[c] = median * step if power > median else median / step
            if power > _OVER_MEDIAN * median:
                bits[h] |= _BLINK


@kernel
def judge_signal(
    activity: np.ndarray,
    broken: np.ndarray,
    watched: np.ndarray,
    flat: int,
    patience: int,
    state: np.ndarray,
    bits: np.ndarray,
) -> None:
    """A faulty channel blocks until it has been so for `patience` hops; most channels faulty, always."""
    for h in range(len(bits)):
        faulty, fresh = 0, False
        for c in watched:
            state[0, c] = state[0, c] + 1 if activity[h, c] == 0.0 else 0
            if broken[h, c] > 0.0 or state[0, c] >= flat:
                faulty += 1
                state[1, c] = min(state[1, c] + 2, 4 * patience)
                fresh = fresh or state[1, c] <= 2 * patience
            else:
                state[1, c] = max(state[1, c] - 1, 0)
        if fresh or 2 * faulty > len(watched):
            bits[h] |= _SIGNAL


@kernel
def hold_blocks(bits: np.ndarray, hold: int, left: np.ndarray) -> None:
    """Keep each bit set until its cause has left the feature window."""
    for h in range(len(bits)):
        for index in range(len(left)):
            left[index] = hold if bits[h] >> index & 1 else max(left[index] - 1, 0)
            if left[index]:
                bits[h] |= 1 << index
