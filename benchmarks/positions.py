"""Matching to a route: on made-up networks whose truth is known, and on real logs."""

import time

import numpy as np
import shapely

from tests.support import railway

SEEDS = 6
CONDITIONS = {
    "0.3 m drift": {"drift_m": 0.3, "jitter_m": 0.05, "accuracy_m": None},
    "1 m drift": {"drift_m": 1.0},
    "2 m drift": {},
    "5 m drift": {"drift_m": 5.0, "jitter_m": 1.0, "accuracy_m": 10.0},
    "3 m white noise": {"drift_m": 0.5, "jitter_m": 3.0, "accuracy_m": None},
    "2 m drift over 120 s": {"drift_s": 120.0},
    "2 m, wild fixes": {"wild": 0.02},
    "2 m, tunnel": {"tunnel_m": (4300, 5800)},
    "2 m, tunnel, speed guessed": {"tunnel_m": (4300, 5800), "guess": True},
}


def made_up():
    plan = railway.corridor()
    network = railway.network_of(plan)
    print(f"{'':27} right  doubt  wrong unmarked  null   rms m  within 2 sd  100 m stretched by")
    for name, condition in CONDITIONS.items():
        scores, stretches = [], []
        for number, legs in enumerate([*railway.journeys(plan).values()] * SEEDS):
            truth = railway.ride(plan, legs, number, **condition)
            scores.append(
                score := railway.scores(plan, truth, railway.match(network, truth.sightings))
            )
            error_m, run_m = score["error_m"], np.abs(truth.chainage_m[5:] - truth.chainage_m[:-5])
            kept = (run_m > 80) & (truth.line[5:] == truth.line[:-5])
            stretches += list((error_m[5:] - error_m[:-5])[kept] / run_m[kept])
        right, placed, doubt, error_m, sd_m = (
            np.concatenate([score[key] for score in scores])
            for key in ("right", "placed", "in_doubt", "error_m", "sd_m")
        )
        known = np.isfinite(error_m)
        print(
            f"{name:26} {right.mean():6.1%} {doubt.mean():6.1%} "
            f"{(placed & ~right & ~doubt).mean():14.2%} {(~placed).mean():6.1%} "
            f"{np.sqrt(np.nanmean(error_m**2)):6.2f} "
            f"{(np.abs(error_m) <= 2 * sd_m)[known].mean():11.1%} "
            f"{100 * np.sqrt(np.nanmean(np.square(stretches))):12.2f} m"
        )


def main():
    made_up()
