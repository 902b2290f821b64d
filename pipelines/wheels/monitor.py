"""Opens an alarm when several looks agree on a wheel's defect, and clears it when that is gone.

It rests between looks, unless the next one could soon open or clear an alarm.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from pydantic import TypeAdapter

from pipelines.inputs import Layout
from pipelines.intake.framer import Frame
from pipelines.position.path import Motion
from pipelines.results import Alarm, Flag
from pipelines.settings import Positive
from pipelines.vehicle import Vehicle
from pipelines.wheels.alarm import Defect, WheelAlarm, WheelDefect, clearing_words, opening_words
from pipelines.wheels.flats import Flat, flats_in
from pipelines.wheels.impacts import Suddenness, suddenness_in
from pipelines.wheels.lobes import PAST_CORRUGATION, Proof, defect_of, proof_for
from pipelines.wheels.looks import TURNS, Look, Looks, partner_of
from pipelines.wheels.settings import WheelSettings
from pipelines.wheels.waves import Spectra, Wave

REST_TURNS = 2 * TURNS
FLAT_PROOF = Proof(looks=2)
MOST_MISSES = 2
MOST_SUSPECTS = 8
SAME_LENGTH = 0.05
TWO_SPEEDS = 1.15
CLEAN_LOOKS = 6
# Under this share of its limit, or of its size when reported, a defect counts as gone.
GONE = 0.6
# A flat that is not found is gone only if it would have stood out: the speed is at least this
# share of what it was, and the track is about as quiet or far quieter than the blows were.
TELLING_SPEED, TELLING_FLOOR, TELLING_SHARPNESS = 0.5, 1.5, 0.2


@dataclass
class _Suspect:
    wheel: str
    defect: WheelDefect
    length_m: float
    onset_s: float
    slowest_mps: float = math.inf
    fastest_mps: float = 0.0
    looks: int = 0
    progress: float = 0.0
    """Each sighting adds its share of the proof that it asks for."""
    misses: int = 0


@dataclass(frozen=True)
class _Open:
    defect: WheelDefect
    speed_mps: Positive
    length_m: Positive
    """Over which it repeats."""
    quiet: Positive
    """A look shows it gone only below this: a wave's amplitude in m, or the floor in m/s²."""
    onset_s: float | None = None


_SAVED = TypeAdapter(dict[str, _Open])


class WheelMonitor:
    def __init__(self, layout: Layout, rate_hz: int, vehicle: Vehicle, settings: WheelSettings):
        self._vehicle, self._settings = vehicle, settings
        self._turn_m = 2 * math.pi * vehicle.wheel_radius_m
        self._looks = Looks(layout, rate_hz, self._turn_m)
        self._wheels = set(self._looks.columns) if settings.enabled else set()
        self._resume_m = -math.inf
        self._suspects: list[_Suspect] = []
        self._open: dict[str, _Open] = {}
        self._clean: dict[str, int] = {}

    @property
    def faulty(self) -> tuple[str, ...]:
        """The wheels with an open alarm."""
        return tuple(sorted(self._open))

    def learnt(self) -> Any:
        lasting = {wheel: replace(each, onset_s=None) for wheel, each in self._open.items()}
        return _SAVED.dump_python(lasting, mode="json", exclude_none=True)

    def restore(self, learnt: Any) -> None:
        saved = _SAVED.validate_python(learnt)
        self._open = {wheel: each for wheel, each in saved.items() if wheel in self._wheels}

    def push(self, frame: Frame, motion: Motion) -> list[Alarm]:
        if not self._wheels or not len(motion.distance_m) or motion.distance_m[-1] < self._resume_m:
            return []
        look = self._looks.push(frame, motion)
        if look is None or not look.boxes:
            return []
        alarms, eager = self._judge(look)
        if not eager:
            self._resume_m = float(motion.distance_m[-1]) + REST_TURNS * self._turn_m
        return alarms

    def _judge(self, look: Look) -> tuple[list[Alarm], bool]:
        """The alarms, and whether to look again at once."""
        settings = self._settings
        suddenness = suddenness_in(look, self._turn_m)
        spectra = Spectra(look, self._turn_m, self._vehicle, settings)
        flats = flats_in(look, suddenness, self._vehicle)
        sightings: list[tuple[Flat | Wave, Proof]] = [
            (flat, FLAT_PROOF) for flat in flats.values() if self._over_limit(flat) >= 1
        ]
        # A flat has every order in it, and shakes its partner.
        shaken = {each.wheel for each, _ in sightings}
        for wheel in look.boxes:
            if wheel not in self._open and not {wheel, partner_of(wheel)} & shaken:
                for wave in spectra.waves(wheel, least=1):
                    if proof := proof_for(wave, self._turn_m, settings.radius_tolerance):
                        sightings.append((wave, proof))

        alarms: list[Alarm] = []
        eager = False
        for wheel in sorted(self._open.keys() & look.boxes.keys()):
            gone = self._is_gone(look, wheel, flats.get(wheel), suddenness[wheel], spectra)
            if gone is not None:
                self._clean[wheel] = self._clean.get(wheel, 0) + 1 if gone else 0
                eager |= gone
            if self._clean.get(wheel, 0) >= CLEAN_LOOKS:
                alarms.append(self._cleared(look, wheel))

        for suspect in self._suspects:
            suspect.misses += suspect.wheel in look.boxes
        for seen, proof in sightings:
            known = self._open.get(seen.wheel)
            if known and (known.defect == "flat" or isinstance(seen, Wave)):
                continue
            suspect = self._noted(seen, proof)
            varied = suspect.fastest_mps >= TWO_SPEEDS * suspect.slowest_mps
            if suspect.progress < 1:
                eager |= proof.looks <= PAST_CORRUGATION
            elif varied or not proof.at_two_speeds:
                alarms.append(self._opened(seen, suspect, suddenness[seen.wheel]))
        self._suspects = [each for each in self._suspects if each.misses <= MOST_MISSES]
        # One miss may be a crossing or a change of acceleration.
        eager |= any(each.misses == 1 and 0.3 < each.progress < 1 for each in self._suspects)
        return alarms, eager

    def _over_limit(self, flat: Flat) -> float:
        if flat.is_hidden:
            return math.inf
        by_length = (flat.length_mm or 0) / self._settings.flat_length_mm
        return max(by_length, flat.impact_mps2 / self._settings.impact_mps2)

    def _noted(self, seen: Flat | Wave, proof: Proof) -> _Suspect:
        defect: WheelDefect = "flat" if isinstance(seen, Flat) else "out_of_round"
        length_m = seen.impacts.circumference_m if isinstance(seen, Flat) else seen.wavelength_m
        own = [each for each in self._suspects if each.wheel == seen.wheel]
        for suspect in own:
            if suspect.defect == defect and abs(length_m / suspect.length_m - 1) < SAME_LENGTH:
                break
        else:
            if len(own) >= MOST_SUSPECTS:
                self._suspects.remove(min(own, key=lambda each: each.progress))
            suspect = _Suspect(seen.wheel, defect, length_m, seen.look.start_s)
            self._suspects.append(suspect)
        suspect.looks, suspect.misses = suspect.looks + 1, 0
        suspect.progress += 1 / proof.looks + 1e-9
        suspect.slowest_mps = min(suspect.slowest_mps, seen.look.speed_mps)
        suspect.fastest_mps = max(suspect.fastest_mps, seen.look.speed_mps)
        return suspect

    def _opened(self, seen: Flat | Wave, suspect: _Suspect, suddenness: Suddenness) -> Alarm:
        look, wheel = seen.look, seen.wheel
        if isinstance(seen, Flat):
            defect, flags = seen.defect(), seen.flags
            quiet = max(
                TELLING_FLOOR * suddenness.floor_mps2,
                TELLING_SHARPNESS * seen.impacts.sharpness_mps2,
            )
        else:
            defect = defect_of(seen, self._vehicle, self._settings.radius_tolerance)
            flags = look.boxes[wheel].flags & {Flag.CLIPPED}
            quiet = GONE * seen.amplitude_m
        self._open[wheel] = _Open(
            suspect.defect, look.speed_mps, suspect.length_m, quiet, suspect.onset_s
        )
        self._clean[wheel] = 0
        self._suspects = [each for each in self._suspects if each.wheel != wheel]
        partner_watched = partner_of(wheel) in look.boxes
        flags |= {Flag.DEAD_RECKONED} if look.reckoned else set()
        return WheelAlarm(
            elapsed_s=_end_s(look),
            flags=flags if partner_watched else flags | {Flag.ONE_SIDE},
            type="wheel",
            signal=wheel,
            direction="up",
            run_length=suspect.looks,
            onset_elapsed_s=suspect.onset_s,
            message=opening_words(wheel, defect, partner_watched),
            defect=defect,
        )

    def _is_gone(
        self, look: Look, wheel: str, flat: Flat | None, suddenness: Suddenness, spectra: Spectra
    ) -> bool | None:
        """None if this look could not have shown it."""
        known = self._open[wheel]
        if known.defect == "flat":
            if flat and self._over_limit(flat) >= GONE:
                return False
            fast = look.speed_mps >= TELLING_SPEED * known.speed_mps
            return (fast and suddenness.floor_mps2 <= known.quiet and not look.reckoned) or None
        for wave in spectra.waves(wheel, least=GONE):
            same = abs(wave.wavelength_m / known.length_m - 1) < SAME_LENGTH
            proof = proof_for(wave, self._turn_m, self._settings.radius_tolerance)
            if same and proof:
                return False
        amplitude_m = spectra.amplitude_near_m(wheel, known.length_m)
        return (amplitude_m is not None and amplitude_m < known.quiet and not look.reckoned) or None

    def _cleared(self, look: Look, wheel: str) -> Alarm:
        known = self._open.pop(wheel)
        return WheelAlarm(
            elapsed_s=_end_s(look),
            type="wheel",
            phase="clear",
            signal=wheel,
            direction="down",
            run_length=self._clean.pop(wheel),
            onset_elapsed_s=known.onset_s,
            message=clearing_words(wheel, known.defect),
            defect=Defect(wheel_defect=known.defect, speed_mps=look.speed_mps),
        )


def _end_s(look: Look) -> float:
    return look.start_s + len(look.distance_m) / look.rate_hz
