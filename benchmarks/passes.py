"""Passes on a route: how well they line up, and the whole chain to a calibrated state."""

import numpy as np

from pipelines.results import Flag, Geometry
from tests.support.passes import AXLES, BOGIE, Unit, misplaced_m, whole_chain
from tests.support.signals import only


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def lining_up():
    print("Later passes against the first, in both directions, with 3 m of GPS error and a tunnel")
    for title, channels in ("axle boxes", BOGIE + AXLES), ("bogie alone", BOGIE):
        aligned_m, by_gps_m, doubts = [], [], []
        for seed in range(3):
            unit, track = (
                Unit(),
                {"tunnels": [{"start_m": 1000, "length_m": 800}], "track_seed": seed},
            )
            unit.day = 10 * seed
            inner_m = range(500, 2300, 100)
            first_m = misplaced_m(*unit.run(2400, 30, channels, start_m=250, **track), inner_m)
            for speed_mps, turned in (22, True), (38, False), (45, True):
                way = {"start_m": 250 + 2400 * turned, "turned": turned}
                train, outputs = unit.run(2400, speed_mps, channels, **way, **track)
                segments = {each.place.start_m: each for each in only(outputs, Geometry)}
                errors_m = misplaced_m(train, outputs, inner_m) - first_m
                aligned_m.extend(errors_m)
                by_gps_m.extend(errors_m - [segments[m].place.aligned_by_m or 0 for m in inner_m])
                doubts.extend(Flag.PLACE_IN_DOUBT in segments[m].flags for m in inner_m)
        print(
            f"{title}: {rms(aligned_m):.2f} m rms, at worst "
            f"{np.abs(aligned_m).max():.2f} m; by GPS alone {rms(by_gps_m):.1f} m "
            f"rms; {sum(doubts)} of {len(doubts)} in doubt"
        )


def main():
    lining_up()
    rows = np.vstack([whole_chain(20, 16, seed) for seed in range(2)])
    true_mm, low_mm, state_mm, high_mm, inspected_mm, _ = rows.T
    state, stale = (rms(np.log(each / true_mm)) for each in (state_mm, inspected_mm))
    held = np.mean((low_mm < true_mm) & (true_mm < high_mm))
    print(
        f"Whole chain, {len(rows)} states: the band holds {100 * held:.1f} % of the truth. "
        f"Error {100 * state:.1f} % rms; of the last inspection, {100 * stale:.0f} %"
    )
