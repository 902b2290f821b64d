"""The rails' levels over a length of track, with their errors or the reasons for none."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pipelines.inputs import Floats
from pipelines.results import BandLevel, Flag
from pipelines.roughness.bands import BANDS, Band
from pipelines.roughness.observer import Observer
from pipelines.roughness.rails import PROFILE_STEP_M, Rails

SENSOR_GAIN_ERROR = 0.02
# The rails' difference over one rail's level, in the German spectra.
USUAL_CROSS_LEVEL = 1.1
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Length:
    rails: Rails
    rows: slice

    def objections(self, band: Band, rate_hz: int) -> list[Flag | None]:
        """For each rail."""
        settled_m, top_mps = self._extremes
        noises_m = self.rails.noise_m[band][self.rows].max(axis=0).tolist()
        found: list[Flag | None] = []
        for side, noise_m in enumerate(noises_m):
            if settled_m[side] < band.settling_m:
                found.append(Flag.UNSETTLED)
            elif noise_m > band.max_noise_m:
                found.append(Flag.TOO_SLOW)
            else:
                found.append(Flag.LOW_RATE if top_mps > band.highest_speed_mps(rate_hz) else None)
        return found

    def sds_mm(self, band: Band) -> Floats:
        return 1000 * _sd(self.rails.waves_m[band][self.rows].T)

    def levels(self, observer: Observer, model_uncertainty: float) -> list[list[BandLevel]]:
        """By rail and band, whatever the objections."""
        rails, rows = self.rails, self.rows
        wave_m = np.array([rails.waves_m[band][rows].T for band in BANDS])
        noise_m = np.array([rails.noise_m[band][rows].T for band in BANDS])
        count, sd_m = wave_m.shape[2], _sd(wave_m)
        # The model answers only for the part of each wave that the wheel does not follow.
        power = np.abs(np.fft.rfft(wave_m * _hann(count))) ** 2
        hz = np.arange(power.shape[2]) * (rails.speed_mps[rows].sum() / count**2 / PROFILE_STEP_M)
        modelled = power @ observer.deflection(hz) ** 2 / (power.sum(axis=2) + _TINY)
        unpaired = USUAL_CROSS_LEVEL / count * rails.unpaired[rows].sum(axis=0)
        shares = model_uncertainty**2 * modelled + SENSOR_GAIN_ERROR**2 + unpaired**2
        error_m = np.sqrt(np.vecdot(noise_m, noise_m) / count + sd_m**2 * shares)
        found_mm = 1000 * np.array([sd_m, np.abs(wave_m).max(axis=2), error_m]).T
        return [[BandLevel(*each) for each in rail] for rail in found_mm.tolist()]

    @cached_property
    def _extremes(self) -> tuple[list[float], float]:
        rails, rows = self.rails, self.rows
        return rails.settled_m[rows].min(axis=0).tolist(), float(rails.speed_mps[rows].max())


def _sd(values: Floats) -> Floats:
    """Along the last axis."""
    count = values.shape[-1]
    variance = np.vecdot(values, values) / count - (values.sum(axis=-1) / count) ** 2
    return np.asarray(np.sqrt(np.maximum(variance, 0)))


_hann = lru_cache(maxsize=16)(np.hanning)
