import math

import numba
import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power
from scipy.signal import butter, sosfilt

from sessionkit.decoding.adaptation.whitening import SCRATCH, find_whitener
from sessionkit.decoding.kernels.arithmetic import exp, log, product
from sessionkit.decoding.kernels.preprocessing import run_filter
from sessionkit.decoding.kernels.simd import load, pad, store, zeros


@numba.njit
def logarithms(values):
    for index in range(0, len(values), 8):
        store(values, (index,), log(load(values, (index,))))


def test_the_logarithm_is_right_to_the_last_bits():
    values = np.concatenate([10.0 ** np.linspace(-300, 300, 4000), np.linspace(0.5, 2, 4000)])
    ours = values.copy()
    logarithms(ours)
    np.testing.assert_allclose(ours, np.log(values), rtol=1e-15, atol=1e-18)


def test_the_exponential_is_right_to_the_last_bits():
    for value in np.linspace(-699, 0, 2001):
        assert exp(value) == pytest.approx(math.exp(value), rel=1e-15, abs=0)
    assert exp(-1e9) == exp(math.nan) == 0


@pytest.mark.parametrize(("rows", "inner", "columns"), [(1, 1, 1), (5, 3, 9), (8, 17, 16)])
def test_the_product_agrees_with_numpy_at_any_size(rows, inner, columns):
    random = np.random.default_rng(0)
    left, right, out = random.random((rows, inner)), random.random((inner, columns)), zeros(rows, columns)
    product(pad(left), pad(right), out)
    np.testing.assert_allclose(out[:, :columns], left @ right, rtol=1e-14)


@pytest.mark.parametrize("order", [1, 4, 5])
def test_the_filter_agrees_with_scipy_across_two_calls(order):
    sos, values = (
        butter(order, (8, 16), "bandpass", fs=256, output="sos"),
        np.random.default_rng(0).random((500, 11)),
    )
    state, out, padded = zeros(len(sos), 2, 11), zeros(500, 11), pad(values)
    run_filter(padded[:123], sos, state, out[:123])
    run_filter(padded[123:], sos, state, out[123:])
    np.testing.assert_allclose(out[:, :11], sosfilt(sos, values, axis=0), atol=1e-13)


@pytest.mark.parametrize("average_reference", [False, True])
def test_the_whitener_is_the_inverse_root_of_the_shrunk_correlations(average_reference):
    signals = np.random.default_rng(0).standard_normal((400, 13)).cumsum(axis=1) * np.geomspace(1, 100, 13)
    covariance = np.cov((signals - average_reference * signals.mean(axis=1, keepdims=True)).T)
    sizes, out = np.sqrt(covariance.diagonal()), zeros(13, 13)
    find_whitener(pad(covariance), 0.003, out, zeros(SCRATCH, 13, 13))
    shrunk = 0.997 * covariance / sizes / sizes[:, None] + 0.003 * np.eye(13)
    np.testing.assert_allclose(out[:, :13] * sizes[:, None], fractional_matrix_power(shrunk, -0.5), atol=1e-5)
