"""From a group of axle boxes' accelerations to the heights of the rails under them."""

import math
from functools import cached_property

import numpy as np

from pipelines.inputs import AXLES, CHANNELS, GRAVITY_MPS2, WHEELS, Complexes, Floats
from pipelines.roughness import models
from pipelines.roughness.dual_kalman import FixedGainFilter, Noises, published_inputs
from pipelines.roughness.state_space import StateSpace
from pipelines.roughness.stepper import Stepper
from pipelines.roughness.truncation import truncated
from pipelines.settings import RoughnessSettings
from pipelines.signal.resample import upsampled
from pipelines.vehicle import Vehicle

STATE_SD = 1e-8
# A slower walk makes the filter a high-pass. Noise is better dealt with afterwards, at zero phase.
WALK_OVER_NOISE = 3000
# Tustin's rule takes 1 % off a wave of this many steps.
STEPS_PER_M = 24
# An error that grows faster would swamp the long waves.
MAX_GROWTH_PER_S = 0.05
# Creep depends on speed; a model serves speeds within this ratio.
SPEED_RATIO = 1.2
USUAL_SPEED_MPS = 30.0
USUAL_RATE_HZ = 1000
TABLE_HZ = np.geomspace(0.1, 5000, 300)
LONG_WAVE_HZ = 0.3
MAX_LONG_WAVE_ERROR = 0.1


class UnusableModelError(ValueError):
    pass


def reduction_of(vehicle: Vehicle, settings: RoughnessSettings) -> str:
    return settings.reduction or ("modal" if vehicle.state_space else "substructure")


def usable_channels(vehicle: Vehicle, channels: tuple[str, ...]) -> tuple[str, ...]:
    """The axle boxes among `channels` that the vehicle's model has."""
    own = vehicle.state_space
    wheels = [w for w in WHEELS if own is None or (w in own.inputs and f"{w}_z" in own.outputs)]
    return tuple(name for wheel in wheels if (name := f"{wheel}_z") in channels)


def groups_of(
    channels: tuple[str, ...], vehicle: Vehicle, settings: RoughnessSettings
) -> list[tuple[str, ...]]:
    """The channels that share a filter."""
    if reduction_of(vehicle, settings) != "substructure":
        return [channels]
    by_axle = [tuple(name for name in channels if models.axle_of(name) == axle) for axle in AXLES]
    return [group for group in by_axle if group]


def model_speed_mps(vehicle: Vehicle, speed_mps: float) -> float:
    if not vehicle.creep_coefficient_n or vehicle.state_space:
        return USUAL_SPEED_MPS
    return float(SPEED_RATIO ** round(math.log(speed_mps, SPEED_RATIO)))


class Observer:
    def __init__(
        self,
        vehicle: Vehicle,
        settings: RoughnessSettings,
        channels: tuple[str, ...],
        speed_mps: float = USUAL_SPEED_MPS,
    ):
        self.channels = channels
        self._settings = settings
        self._lag_s = models.lag_s(vehicle)
        reduction = reduction_of(vehicle, settings)
        build = models.wheelset_model if reduction == "substructure" else models.whole_model
        self.model = build(vehicle, channels, speed_mps)
        if reduction == "modal":
            self.model = truncated(self.model, settings.modes)
        self._filters: dict[int, Stepper] = {}
        self._inverses: dict[tuple[int, int], Complexes] = {}

    def heights_m(
        self, acceleration_mps2: Floats, rate_hz: int, speed_mps: float
    ) -> tuple[Floats, int]:
        """They drift as a parabola. Also gives how many of them there are to each sample."""
        factor = math.ceil(STEPS_PER_M * speed_mps / rate_hz)
        rate_hz *= factor
        measured = acceleration_mps2 - acceleration_mps2.mean(axis=0, dtype=float)
        if factor > 1:
            measured = upsampled(measured, factor)
        fixed_gain = self._filter(rate_hz)
        if self._settings.filter != "published":
            return fixed_gain.run(measured), factor
        input_m = published_inputs(*self.discrete(rate_hz), measured)
        if self._lag_s:
            input_m = Stepper(self._lag(rate_hz)).run(input_m)
        return input_m, factor

    def discrete(self, rate_hz: int) -> tuple[StateSpace, Noises]:
        density = self._settings.noise_ug_per_sqrt_hz * 1e-6 * GRAVITY_MPS2
        model, measurement_sd = self.model.discretised(rate_hz), density * math.sqrt(rate_hz / 2)
        if walk := self._settings.input_noise_m_per_sqrt_s:
            input_sd = walk / math.sqrt(rate_hz)
        else:
            input_sd = float(WALK_OVER_NOISE * measurement_sd / np.linalg.norm(model.d, -2))
        return model, Noises(input_sd, STATE_SD, measurement_sd)

    def deflection(self, hz: Floats) -> Floats:
        """By what share of a wave's height the wheel's path differs from it."""
        return np.asarray(np.interp(hz, TABLE_HZ, self._deflections))

    def inverse(self, rate_hz: int, samples: int) -> Complexes:
        """From accelerations to heights: by rail, sensor and spectral line, from line 1."""
        if (rate_hz, samples) not in self._inverses:
            hz = np.fft.rfftfreq(samples, 1 / rate_hz)[1:]
            response = self._following(hz) * -((2 * np.pi * hz[:, None, None]) ** 2)
            self._inverses[rate_hz, samples] = np.linalg.inv(response).transpose(1, 2, 0).copy()
        return self._inverses[rate_hz, samples]

    def check(self, rate_hz: int) -> None:
        """Raises UnusableModelError, with the cause."""
        following = self._following(np.array([LONG_WAVE_HZ]))[0]
        for row, name in enumerate(self.channels):
            own, whole = following[row, row], following[row].sum()
            if not (abs(whole - 1) < MAX_LONG_WAVE_ERROR and abs(own - 1) < 0.6):
                if self._settings.modes:
                    raise UnusableModelError(
                        "the wheels of the reduced model do not follow the rails. Raise "
                        "roughness.modes or leave it out"
                    )
                raise UnusableModelError(
                    f"in the model, {name} moves {own.real:.3g} times as far as its rail over long "
                    "waves, where a wheel follows the rail. Check the order of inputs and outputs, "
                    "input_kind, contact_stiffness_n_per_m, and that z is up and all is in SI units"
                )
        self._filter(rate_hz)

    @cached_property
    def _deflections(self) -> Floats:
        return np.asarray(np.abs(1 - self._following(TABLE_HZ)[:, 0].sum(axis=1)))

    def _following(self, hz: Floats) -> Complexes:
        """The axle boxes' heights over the rails'."""
        s = 2j * np.pi * hz[:, None, None]
        return np.asarray(self.model.response(s.ravel()) * (1 + self._lag_s * s) / s**2)

    def _filter(self, rate_hz: int) -> Stepper:
        if rate_hz not in self._filters:
            self._filters[rate_hz] = self._make_filter(rate_hz)
        return self._filters[rate_hz]

    def _make_filter(self, rate_hz: int) -> Stepper:
        try:
            model, noises = self.discrete(rate_hz)
            loop = FixedGainFilter(model, noises).closed_loop
            growth_per_s = rate_hz * np.log(np.abs(np.linalg.eigvals(loop.a)).max())
        except (ValueError, OverflowError):  # The Riccati equation has no solution.
            growth_per_s = math.inf
        if growth_per_s > MAX_GROWTH_PER_S:
            raise UnusableModelError(
                "the roughness filter is unstable on this model. Leave out roughness.reduction and "
                "roughness.modes, or check the model"
            )
        z = np.exp([2j * np.pi * LONG_WAVE_HZ / rate_hz])
        error = loop.response(z)[0] @ model.response(z)[0] - np.eye(len(self.channels))
        if np.abs(error).max() > MAX_LONG_WAVE_ERROR:
            raise UnusableModelError(
                "the roughness filter would lose the long waves. Raise "
                "roughness.input_noise_m_per_sqrt_s or leave it out"
            )
        return Stepper(loop.then(self._lag(rate_hz)) if self._lag_s else loop)

    def _lag(self, rate_hz: int) -> StateSpace:
        """The contact's damper makes the input lead the rail's height."""
        unit = np.eye(self.model.b.shape[1])
        return StateSpace(-unit / self._lag_s, unit / self._lag_s, unit, 0 * unit).discretised(
            rate_hz
        )


def check_model(vehicle: Vehicle, settings: RoughnessSettings) -> None:
    """Raises UnusableModelError for what would give no roughness at a usual rate and speed."""
    reduction = reduction_of(vehicle, settings)
    if reduction == "substructure" and vehicle.state_space:
        raise UnusableModelError(
            "roughness.reduction cannot be substructure, as vehicle.state_space names no parts. "
            "Choose modal or none"
        )
    if settings.modes and reduction != "modal":
        raise UnusableModelError('roughness.modes needs roughness.reduction = "modal"')
    channels = groups_of(usable_channels(vehicle, CHANNELS), vehicle, settings)[0]
    Observer(vehicle, settings, channels).check(USUAL_RATE_HZ)
