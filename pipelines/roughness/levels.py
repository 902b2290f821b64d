"""One rail's level in a band over a length of track, with its error or the reason for none."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pipelines.results import BandLevel, Flag
from pipelines.roughness.bands import Band
from pipelines.roughness.observer import Observer
from pipelines.roughness.rails import PROFILE_STEP_M, Rails

SENSOR_GAIN_ERROR = 0.02
# The rails' difference over one rail's level, in the German spectra.
USUAL_CROSS_LEVEL = 1.1


@dataclass(frozen=True)
class Length:
    rails: Rails
    side: int
    rows: slice

    def objection(self, band: Band, rate_hz: int) -> Flag | None:
        rails, rows = self.rails, self.rows
        if rails.settled_m[rows, self.side].min() < band.settling_m:
            return Flag.UNSETTLED
        if rails.noise_m[band][rows, self.side].max() > band.max_noise_m:
            return Flag.TOO_SLOW
        if rails.speed_mps[rows].max() > band.highest_speed_mps(rate_hz):
            return Flag.LOW_RATE
        return None

    def sd_mm(self, band: Band) -> float:
        wave_m = self.rails.waves_m[band][self.rows, self.side]
        mean_m = wave_m.sum() / len(wave_m)
        return 1000 * math.sqrt(max(wave_m @ wave_m / len(wave_m) - mean_m**2, 0))

    def level(self, band: Band, observer: Observer, model_uncertainty: float) -> BandLevel:
        rails, rows, side = self.rails, self.rows, self.side
        wave_m, noise_m = rails.waves_m[band][rows, side], rails.noise_m[band][rows, side]
        count, sd_mm = len(wave_m), self.sd_mm(band)
        # The model answers only for the part of each wave that the wheel does not follow.
        power = np.abs(np.fft.rfft(wave_m * _hann(count))) ** 2
        hz = np.arange(len(power)) * (rails.speed_mps[rows].sum() / count**2 / PROFILE_STEP_M)
        modelled = math.sqrt(power @ observer.deflection(hz) ** 2 / (power.sum() or 1))
        error_mm = math.hypot(
            1000 * math.sqrt(noise_m @ noise_m / count),
            sd_mm * model_uncertainty * modelled,
            sd_mm * SENSOR_GAIN_ERROR,
            sd_mm * USUAL_CROSS_LEVEL * float(rails.unpaired[rows, side].sum()) / count,
        )
        return BandLevel(sd_mm, 1000 * float(np.abs(wave_m).max()), error_mm)


_hann = lru_cache(maxsize=16)(np.hanning)
