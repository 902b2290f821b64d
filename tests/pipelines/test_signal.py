import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from pipelines.signal import geodesy
from pipelines.signal.bands import DoubleIntegral, butterworth_gain, without_trend
from pipelines.signal.correlation import peaks_apart
from pipelines.signal.filters import BandPass, smoothed
from pipelines.signal.interpolate import MAX_NOISE_GAIN, interpolate
from pipelines.signal.resample import decimated, upsampled
from tests.support.signals import sine, times


def test_a_tone_sampled_with_jitter_is_recovered():
    nodes = times(10, 100) + np.random.default_rng(1).uniform(-0.003, 0.003, 1000)
    at = np.arange(1, 9, 1 / 101)
    found = interpolate(nodes, sine(15, 1, nodes)[:, None], at, points=8)[:, 0]
    assert np.std(found - sine(15, 1, at)) < 0.003


def test_gaps_and_the_outside_stay_empty():
    nodes = np.array([0.0, 1, 2, 3, 10, 11, 12])
    at = np.array([-0.5, 2.5, 3, 3.1, 9.9, 10, 11.5, 12.5])
    found = interpolate(nodes, 2 * nodes[:, None], at, points=8, max_step=3)[:, 0]
    np.testing.assert_allclose(found, [np.nan, 5, 6, np.nan, np.nan, 20, 23, np.nan])


@given(st.lists(st.floats(1e-6, 1), min_size=10, max_size=40), st.integers(0, 1000))
def test_bunched_nodes_do_not_blow_noise_up(steps, seed):
    nodes = np.cumsum(steps)
    noise = np.random.default_rng(seed).uniform(-1, 1, (len(nodes), 1))
    found = interpolate(nodes, noise, np.linspace(nodes[0], nodes[-1], 200), points=8)
    assert np.abs(found).max() <= MAX_NOISE_GAIN


@pytest.mark.parametrize(("hz", "gain"), [(1, 0.5**0.5), (5, 1), (40, 0.5**0.5)])
def test_the_double_integral_of_a_tone_has_the_right_size_and_no_delay(hz, gain):
    times_s = times(30, 400)
    integral = DoubleIntegral(sine(hz, 1, times_s)[:, None], 1 / 400, taper=1, padding=5)
    found = integral.within(butterworth_gain(integral.frequency, 1, 40, 4))[4000:8000, 0]
    np.testing.assert_allclose(
        -found * (2 * np.pi * hz) ** 2, sine(hz, gain, times_s)[4000:8000], atol=1e-3
    )


def test_distances_match_the_published_lengths_of_a_degree():
    assert geodesy.metres_per_degree(45) == pytest.approx((111_132, 78_847), abs=1)
    assert geodesy.distance_m(0, 179.95, 0, -179.95) == pytest.approx(11_132, abs=1)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("count", [3, 4, 1001])
def test_a_trend_is_the_least_squares_polynomial(degree, count):
    values, along = np.random.default_rng(count).normal(5, 1, (count, 2)), np.arange(count)
    fitted = np.vander(along, degree + 1) @ np.polyfit(along, values, degree)
    np.testing.assert_allclose(without_trend(values, degree), values - fitted, atol=1e-9)


@pytest.mark.parametrize("every", [2, 3, 7])
@pytest.mark.parametrize("count", [5, 200, 203])
def test_decimation_equals_scipys_away_from_the_ends(every, count):
    values = np.random.default_rng(count).standard_normal((count, 2))
    taps = signal.firwin(6 * every + 1, 1 / every, window=("kaiser", 6.0))
    found, rows = decimated(values, every)
    expected = signal.convolve(values, taps[:, None], "same")[rows]
    assert len(found) == max(math.ceil(count / every) - 6, 0)
    np.testing.assert_allclose(found, expected, atol=1e-12)


NOISE = np.random.default_rng(0).standard_normal((400, 2))


@pytest.mark.parametrize("factor", [2, 5])
def test_upsampling_equals_scipys(factor):
    expected = signal.resample_poly(NOISE, factor, 1, window=("kaiser", 8.0))
    np.testing.assert_allclose(upsampled(NOISE, factor), expected, atol=1e-12)


@pytest.mark.parametrize("band", [(0.7, 8, 25), (0.7, 8, 2000), (0.04, 0.33, 4)])
def test_the_band_pass_equals_scipys_in_pieces_after_a_gap_and_both_ways(band):
    sections = signal.butter(2, band[:2], "bandpass", fs=band[2], output="sos")
    values, ours = 9.8 + NOISE, BandPass(*band)
    at_rest = signal.sosfilt_zi(sections)[..., None] * values[0]
    expected = signal.sosfilt(sections, values, axis=0, zi=at_rest)[0]
    for _ in range(2):
        found = np.vstack([ours.push(values[:7]), ours.push(values[7:])])
        np.testing.assert_allclose(found, expected, atol=1e-9)
        assert np.isnan(ours.push(values * np.nan)).all()
    expected = signal.sosfiltfilt(sections, values[:, 0])
    np.testing.assert_allclose(ours.both_ways(values[:, 0]), expected, atol=1e-9)


@pytest.mark.parametrize("count", [13, 400])
def test_smoothing_equals_scipys(count):
    values = NOISE[:count, 0]
    np.testing.assert_allclose(smoothed(values, 13, 2), signal.savgol_filter(values, 13, 2))


@pytest.mark.parametrize("apart", [1, 10, 100])
def test_the_peaks_are_scipys(apart):
    expected = signal.find_peaks(NOISE[:, 0], 0.5, distance=apart)[0]
    assert peaks_apart(NOISE[:, 0], 0.5, apart) == sorted(expected, key=lambda row: -NOISE[row, 0])


def test_a_unit_does_not_load_scipy_signal():
    code = "import sys, edge.unit, pipelines.track.route_ruler\n"
    code += "sys.exit('scipy.signal' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
