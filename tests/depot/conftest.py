import time

import numpy as np
import pytest

from depot.ingest.storing import store_messages
from depot.settings import DepotConfig
from drivers.simulation.circuits import Defect, simulate_circuits
from edge.messages import Message, encode, message_of, rfc3339
from tests.support.depot import (
    DAY_S,
    HOSTILE,
    MODEL,
    START_S,
    depot_thread,
    passes,
    place,
    publish,
    record,
    status,
)
from tests.support.programs import wait_until

LAYOUT = """failure_current_a = 0.2
settings = {learning_days = 28}
sections = [{name = "A1", track = "up"}, {name = "B1", track = "down"}]
"""


@pytest.fixture(scope="module")
def make_depot(tmp_path_factory):
    def make(calibrated=True, **own):
        folder = tmp_path_factory.mktemp("depot")
        (folder / "layout.toml").write_text(LAYOUT)
        usual = {"database": str(folder / "d.sqlite"), "listen": "127.0.0.1:0", "broker_port": 0}
        usual |= {"circuit_layout": folder / "layout.toml"} if calibrated else {}
        fusion = {"model": str(MODEL)} if calibrated else {}
        return DepotConfig.model_validate({"depot": usual | own, "fusion": fusion})

    return make


@pytest.fixture(scope="module")
def depot(make_depot):
    """Two months up to today, of a plain unit and of one with hostile names."""
    first_day = (time.time() - START_S) // DAY_S - 61
    sent = passes("emu", 600, first_day=first_day)
    sent += passes(HOSTILE, 20, segments=2, line=HOSTILE, first_day=first_day)
    random = np.random.default_rng(0)
    for number in range(60):
        index = round(random.normal(2 + 0.5 * (number >= 50), 0.05), 3)
        band = {"sperling_vertical_low": 1.9, "sperling_vertical_high": 2.1}
        values = {
            "sperling_vertical": index,
            "sperling_vertical_log10_bayes_factor": max(number - 50.0, 0),
        }
        sent.append(
            record(
                "ride",
                601 + number,
                day=first_day + number,
                elapsed_s=100.0 * number,
                speed_mps=30.0,
                **band,
                **values,
            )
        )
    levels = {
        "left_d1_sd_mm": 1.5,
        "left_d1_peak_mm": 9.0,
        "quality_class": "D",
        "left_250mm_db": 20.0,
        "left_defect_at_m": 950.0,
        "left_defect_peak_mm": -12.0,
    }
    change = {"type": "change", "signal": "sperling_vertical", "message": "The ride has worsened."}
    dip = {"type": "limit", "band": "level", "at_m": 950.0, "message": "A dip of 12 mm."}
    dip |= {"severity": "alert", "limit_mm": 10.0}
    flat = {"type": "wheel", "signal": "axle1_left", "message": "Wheel axle1_left has a flat."}
    flat |= {"shape_mm": [0.0] * 30 + [-0.4] + [0.0] * 33, "vibration_mps2": [0.0, 9.0] * 32}
    sent += [
        record("alarm", 664, day=first_day + 60, phase="open", **flat),
        record("roughness", 661, day=first_day + 60, **place(9), **levels),
        record("alarm", 662, day=first_day + 55, elapsed_s=5500.0, phase="open", **change),
        record("alarm", 663, day=first_day + 60, phase="open", **place(9), **dip),
        record(
            "alarm",
            21,
            HOSTILE,
            day=first_day,
            phase="open",
            type="sensor",
            signal=HOSTILE,
            message=HOSTILE,
        ),
    ]
    fault = Defect("A1", "mechanical_defect", onset_day=32, days_to_failure=22)
    tracks = {"A1": "up", "B1": "down"}
    run = simulate_circuits(
        [fault],
        days=50,
        tracks=tracks,
        failure_current_a=0.2,
        samples_per_day=10,
        start_s=time.time() - 50 * DAY_S,
    )
    readings = [
        Message(
            "railmon/v1/hut/currents",
            encode({"time": rfc3339(t, 0), "A1": a, "B1": b}).encode(),
            1,
            False,
        )
        for t, (a, b) in zip(run.times_s, run.currents_a.tolist(), strict=True)
    ]
    with depot_thread(make_depot()) as client:
        store_messages(client.site.database, [*map(message_of, sent), *readings], time.time() - 10)
        now = [
            status(),
            record("live", lat=50.01, lon=8.003, speed_mps=25.0),
            status(HOSTILE, sensors_failed=[HOSTILE]),
        ]
        publish(
            client.broker,
            [*map(message_of, now), Message("railmon/v1/x/ride", HOSTILE.encode(), 1, False)],
        )
        wait_until(
            lambda: (
                client("health")["rejected"]
                and not client("health")["unfused"]
                and client("circuits")
            )
        )
        yield client
