"""Finds waves that keep their length and phase over a whole look, and who else feels them.

The odometer's error blurs such a line, so each is shifted to zero frequency and brought into focus
by a polynomial phase. The track's own roughness, corrugation too, comes and goes and stays blurred.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy import fft

from pipelines.inputs import Complexes, Floats
from pipelines.vehicle import Vehicle
from pipelines.wheels.looks import Look, partner_of
from pipelines.wheels.settings import WheelSettings
from pipelines.wheels.wheelset import HIGHEST_SHARE, droop, evenly, heights

HIGHEST_ORDER = 120
TAPER = 0.1
# A line may be blurred by this share of its frequency, within these bounds.
BLUR, LEAST_BLUR_BINS, MOST_BLUR_ORDERS = 0.04, 4, 0.45
BASEBAND_POINTS = 128
PROMINENCE = 10.0
LEAST_COHERENCE = 0.7
CLEAR_BAND = 4.0
MOST_CANDIDATES = 8
# Joints and slabs give lines less than an order apart, and of much the same height.
NEIGHBOUR_ORDERS, NEIGHBOUR_SHARE = 0.62, 0.8
SLEEPERS_M = (0.48, 0.8)
SLEEPER_OVERTONES = (2, 3, 4)
SHARED = 0.65


@dataclass(frozen=True)
class Wave:
    look: Look
    wheel: str
    wavelength_m: float
    amplitude_m: float
    acceleration_mps2: float
    over_limit: float
    """As a multiple of the limit."""
    phase: Floats
    """In cycles, at even steps from the look's start to its end."""
    partner_share: float | None
    rail_share: float | None
    """The amplitude at the other axles on this side, as a share of its own."""
    like_sleepers: bool


class Spectra:
    """Of each wheel's height against distance. Bin n is n waves in the look."""

    def __init__(self, look: Look, turn_m: float, vehicle: Vehicle, settings: WheelSettings):
        self._look, self._settings, self._turns = look, settings, look.length_m / turn_m
        samples = len(look.distance_m)
        # More points than samples, so that they fall evenly between those, as `droop` assumes.
        points = fft.next_fast_len(round(1.1 * samples), real=True)
        along = np.arange(points) / points
        at = np.interp(along * look.length_m, look.distance_m, np.arange(samples))
        count = int(min(HIGHEST_SHARE * samples, HIGHEST_ORDER * self._turns))
        self._bins = np.arange(count, dtype=float).clip(1)
        hz = self._bins * look.rate_hz / samples
        scale = 2 / points / (1 - TAPER) / droop(hz, look.rate_hz)
        values = evenly(np.array([box.values_mps2 for box in look.boxes.values()]), at)
        lines = fft.rfft(values * _taper(along.astype(np.float32)))[:, :count] * scale
        self._lines_mps2 = dict(zip(look.boxes, lines, strict=True))
        self._heights_m = heights(vehicle, hz, self._lines_mps2)
        self._limit_m = settings.amplitude_limit_m(self._bins / self._turns)
        widest = max(MOST_BLUR_ORDERS * self._turns, LEAST_BLUR_BINS)
        self._reach = (BLUR * self._bins).clip(LEAST_BLUR_BINS, widest).astype(int)
        self._first = int(self._turns / (1 + settings.radius_tolerance))

    def waves(self, wheel: str, least: float) -> list[Wave]:
        """Those of `least` times their limit or more."""
        power_m2 = np.abs(self._heights_m[wheel]) ** 2
        bins = np.arange(self._first, len(power_m2) - self._reach[-1] - 1)
        sums_m2, reach = np.cumsum(power_m2), self._reach[bins]
        band_m2 = sums_m2[bins + reach] - sums_m2[bins - reach - 1]
        bins = bins[band_m2 > (least * self._limit_m[bins]) ** 2]
        if not len(bins):
            return []
        # In curvature the track's spectrum is about level.
        curvature = power_m2 * self._bins**4
        prominence = curvature / _background(curvature, round(self._turns))
        bins = bins[prominence[bins] > PROMINENCE / 2]
        found = []
        for _ in range(MOST_CANDIDATES):
            if not len(bins):
                break
            peak = bins[(power_m2[bins] / self._limit_m[bins] ** 2).argmax()]
            bins = bins[np.abs(bins - peak) > 2 * self._reach[peak]]
            wave = self._focused(wheel, peak, curvature, prominence)
            if wave and wave.over_limit >= least:
                found.append(wave)
        return found

    def amplitude_near_m(self, wheel: str, wavelength_m: float) -> float | None:
        """The most that a wave of about this length could have; None if the rate loses it."""
        middle = round(self._look.length_m / wavelength_m)
        reach = max(round(2 * BLUR * middle), LEAST_BLUR_BINS)
        if middle + reach >= len(self._bins):
            return None
        power_m2 = np.abs(self._heights_m[wheel][max(middle - reach, 1) : middle + reach + 1]) ** 2
        return float(
            np.sqrt(max(power_m2.max(), power_m2.sum() - len(power_m2) * _floor(power_m2)))
        )

    def _focused(self, wheel: str, peak: int, curvature: Floats, prominence: Floats) -> Wave | None:
        reach, along = int(self._reach[peak]), np.arange(BASEBAND_POINTS) / BASEBAND_POINTS
        own, taper = self._baseband(wheel, peak), _taper(along)
        floor_m2 = curvature[peak] / prominence[peak] / peak**4
        noise_m2 = 2 * reach * floor_m2
        band_m2 = np.mean(np.abs(own * taper.mean()) ** 2) / np.mean(taper**2)
        degree = self._look.degree + 1
        if band_m2 < CLEAR_BAND * noise_m2:  # So free a phase would bring noise into focus.
            degree = min(degree, reach // 2 - 1)
        inner = taper > 0.5
        angles = np.unwrap(np.angle(own[inner])) / (2 * np.pi)
        fitted = polynomial.polyfit(along[inner] - 0.5, angles, degree, w=np.abs(own[inner]))
        phase = polynomial.polyval(along - 0.5, fitted)
        focus = np.exp(-2j * np.pi * phase) * taper * taper.mean() / (taper @ taper)
        amplitudes_m = {
            name: float(abs(self._baseband(name, peak) @ focus)) for name in self._heights_m
        }
        amplitude_m = amplitudes_m.pop(wheel)
        least_m2 = max(PROMINENCE * floor_m2, LEAST_COHERENCE * (band_m2 - noise_m2))
        apart = np.abs(self._bins - peak)
        neighbours = curvature[(apart > reach) & (apart <= NEIGHBOUR_ORDERS * self._turns)]
        rival_m = np.sqrt(neighbours.max(initial=0)) / peak**2
        if amplitude_m**2 <= least_m2 or rival_m > NEIGHBOUR_SHARE * amplitude_m:
            return None

        cycles = peak + float(polynomial.polyfit(along, phase, 1)[1])
        wavelength_m = self._look.length_m / cycles
        side = wheel.partition("_")[2]
        on_rail_m = [each for name, each in amplitudes_m.items() if name.endswith(side)]
        own_m = self._heights_m[wheel][peak]
        partner_m = amplitudes_m.get(partner_of(wheel))
        return Wave(
            self._look,
            wheel,
            wavelength_m,
            amplitude_m,
            acceleration_mps2=amplitude_m * float(abs(self._lines_mps2[wheel][peak] / own_m)),
            over_limit=amplitude_m / float(self._limit_m[peak]),
            phase=peak * np.append(along, 1) + np.append(phase, polynomial.polyval(0.5, fitted)),
            partner_share=None if partner_m is None else partner_m / amplitude_m,
            rail_share=float(np.median(on_rail_m)) / amplitude_m if on_rail_m else None,
            like_sleepers=_like_sleepers(wavelength_m, cycles, prominence),
        )

    def _baseband(self, wheel: str, peak: int) -> Complexes:
        offsets = np.arange(-self._reach[peak], self._reach[peak] + 1)
        shifted = np.zeros(BASEBAND_POINTS, complex)
        shifted[offsets] = self._heights_m[wheel][peak + offsets]
        return np.asarray(fft.ifft(shifted, norm="forward"))


def _like_sleepers(wavelength_m: float, cycles: float, prominence: Floats) -> bool:
    for overtone in SLEEPER_OVERTONES:
        if SLEEPERS_M[0] <= overtone * wavelength_m <= SLEEPERS_M[1]:
            middle = round(cycles / overtone)
            if prominence[middle - 2 : middle + 3].max() > PROMINENCE:
                return True
    return SLEEPERS_M[0] <= wavelength_m <= SLEEPERS_M[1]


def _taper(along: Floats) -> Floats:
    ramp = np.minimum(np.minimum(along, 1 - along) / TAPER, 1)
    return np.asarray(ramp * ramp * (3 - 2 * ramp))


def _floor(power: Floats) -> float:
    """The mean of noise's powers, whatever lines stand among them."""
    return float(np.median(power) / np.log(2))


def _background(power: Floats, width: int) -> Floats:
    """From blocks of `width` bins, centred on its multiples."""
    blocks = (len(power) - width // 2) // width
    rows = power[width // 2 :][: blocks * width].reshape(blocks, width)
    floors = np.sort(rows, axis=1)[:, width // 2] / np.log(2) + np.finfo(float).eps
    return np.asarray(np.interp(np.arange(len(power)), width * np.arange(1, blocks + 1), floors))
