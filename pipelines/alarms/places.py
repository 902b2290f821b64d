"""Raises a `change` alarm for a place that reads worse than it did, pass after pass."""

import math
from dataclasses import dataclass

from pipelines.alarms.baselines import LEAST_DEPARTURE, Departure
from pipelines.results import Grounds, RideAlarm
from pipelines.ride.by_segment import Reading, Way
from pipelines.segments import SEGMENT_M

SUBJECTS = {
    "body_vertical": ("the body's vertical vibration", "m/s²"),
    "body_lateral": ("the body's lateral vibration", "m/s²"),
    "top6": ("Top6", "mm"),
    "align10": ("Align10", "mm"),
}
READINGS_PER_1000_H = 1000 * 1000 * len(SUBJECTS)
# Most of the departures that a factor allows for are huge, so chance reaches it far less often
# than its bound says.
SLACK = 100
FEWEST_PASSES = 2
# The body still swings a segment or two after what struck it.
SAME_PLACE_SEGMENTS = 2
MAX_OPEN = 1000


@dataclass
class OpenPlace:
    """A unit stores it, so its fields are a format."""

    way: Way
    signal: str
    first: int
    last: int
    """The segments that it has spread to."""
    onset_unix_s: float | None
    grounds: Grounds
    good_passes: int = 0


class PlaceAlarms:
    """Past `MAX_OPEN`, the oldest alarms are forgotten, and so may be raised again."""

    def __init__(self, false_alarms_per_1000_h: float):
        self.open: list[OpenPlace] = []
        self._threshold = math.log(READINGS_PER_1000_H / false_alarms_per_1000_h / SLACK)

    def observe(self, reading: Reading, departure: Departure) -> list[RideAlarm]:
        way, baseline = reading.way, departure.baseline
        if departure.local is None:
            return []
        expected = reading.value / math.exp(departure.local)
        near = [
            each
            for each in self.open
            if each.way.line == way.line
            and each.first - SAME_PLACE_SEGMENTS <= way.number <= each.last + SAME_PLACE_SEGMENTS
        ]
        for each in near:
            if (each.way, each.signal) == (way, reading.signal):
                good = departure.local < LEAST_DEPARTURE * 0.75
                each.good_passes = each.good_passes + 1 if good else 0
                if each.good_passes >= FEWEST_PASSES:
                    self.open.remove(each)
                    return [_alarm(each, reading, expected, None)]
        if baseline.odd_passes < FEWEST_PASSES or baseline.evidence < self._threshold:
            return []
        if near:
            near[0].first, near[0].last = (
                min(near[0].first, way.number),
                max(near[0].last, way.number),
            )
            return []
        grounds = Grounds(
            f"It stood out on {baseline.odd_passes} passes in a row while the track before it "
            "read as usual, so it is the track.",
            passes=baseline.odd_passes,
            line=way.line,
            start_m=float(way.number * SEGMENT_M),
            end_m=float((way.number + 1) * SEGMENT_M),
            segment=way.segment,
        )
        numbers = way.number, way.number
        place = OpenPlace(way, reading.signal, *numbers, baseline.odd_since_unix_s, grounds)
        self.open = [*self.open[1 - MAX_OPEN :], place]
        return [_alarm(place, reading, expected, baseline.evidence / math.log(10))]


def _alarm(
    place: OpenPlace, reading: Reading, expected: float, log10_bayes_factor: float | None
) -> RideAlarm:
    """Without a factor, it clears."""
    grounds, (subject, unit) = place.grounds, SUBJECTS[place.signal]
    where = f"The track from {grounds.start_m:.0f} to {grounds.end_m:.0f} m of line {grounds.line}"
    if log10_bayes_factor is None:
        message = f"{where} is back to normal: {subject} is {reading.value:.2g} {unit}."
    else:
        message = (
            f"{where} has worsened: {subject} is {reading.value:.2g} {unit}, not about "
            f"{expected:.2g}. {grounds.evidence} Inspect it there."
        )
    return RideAlarm(
        elapsed_s=reading.elapsed_s,
        type="change",
        phase="clear" if log10_bayes_factor is None else "open",
        pattern="place",
        signal=place.signal,
        direction="up",
        log10_bayes_factor=log10_bayes_factor,
        onset_elapsed_s=None,
        onset_unix_s=place.onset_unix_s,
        value=round(reading.value, 4),
        expected=round(expected, 4),
        cause="track",
        grounds=grounds,
        message=message,
    )
