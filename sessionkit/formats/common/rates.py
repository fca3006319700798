"""The rate that a clock points to, and whether it is the one that was said."""

from sessionkit.errors import warn
from sessionkit.formats.common.clocks import Clock

_USUAL_RATES_HZ = (
    100,
    125,
    128,
    160,
    200,
    220,
    250,
    256,
    300,
    400,
    500,
    512,
    600,
    1000,
    1024,
    1200,
    2000,
    2048,
)
_COMPUTED_BELOW_S = 100.0
_RATES_AGREE = 0.02


def likely_rate(clock: Clock, origin: str) -> float:
    """Runs of one amplifier must get one rate, although each one's stamps give a slightly different one."""
    measured = clock.rate_hz
    usual = min(_USUAL_RATES_HZ, key=lambda rate: abs(rate - measured))
    # Even times that begin near 0 were computed from the rate. Others were read from a clock.
    is_computed = clock.is_even and abs(clock.stamps[0]) < _COMPUTED_BELOW_S
    for rate in (usual, round(measured), round(measured, 2), measured) if is_computed else (usual,):
        if abs(rate / measured - 1) <= min(clock.doubt, 0.01 if clock.is_even else 1e-4):
            return float(rate)
    is_near = abs(usual / measured - 1) < 0.01 + min(clock.doubt, 0.02)
    rate = usual if is_near else round(measured, 2)
    warn(
        f"{origin}: by its times it has {measured:.6g} samples per second, and {rate:g} Hz is taken. "
        "If that is wrong, give --rate."
    )
    return float(rate)


def warn_of_other_rate(clock: Clock | None, rate_hz: float, source: str, remedy: str, origin: str) -> None:
    """`source` is who gave `rate_hz`."""
    if clock and abs(clock.rate_hz / rate_hz - 1) > _RATES_AGREE + clock.doubt:
        warn(
            f"{origin}: by its times it has {clock.rate_hz:.4g} samples per second, "
            f"but {rate_hz:g} Hz is used, as {source} says. {remedy}"
        )
