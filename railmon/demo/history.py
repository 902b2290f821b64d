"""The demo's past: two lines' decay, three trains' rides, track circuits and a settling site."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from depot.ingest.storing import store_messages
from depot.queries import assets
from depot.store import track
from depot.store.database import Database
from drivers.simulation.circuits import Defect, simulate_circuits
from drivers.simulation.degradation import Line, simulate_years
from drivers.simulation.instruments import place_of
from edge.messages import Message, Origin, Record, encode, message_of, record_of, rfc3339, topic_of
from pipelines.circuit_layout import CircuitLayout
from pipelines.fusion.calibration import calibrate
from pipelines.fusion_model import FusionModel
from pipelines.history import SECONDS_PER_DAY, History, Source
from pipelines.prognosis.settlement.forecast import forecast_settlement
from pipelines.prognosis.settlement.settings import SettlementSettings
from pipelines.results import Geometry, Place
from pipelines.segments import SEGMENT_M, line_and_index, segment_name
from pipelines.settlement_series import SettlementSeries
from railmon.demo.rides import ride_results

TRAINS = ("sim-101", "sim-102", "sim-103")
DAYS = 365
SEGMENTS = {"coast": 45, "valley": 25}
# A wet spot in the formation, say. It decays several times as fast as its line.
WORSENING = segment_name("coast", 17)
TRACKS = {"A1": "up", "A2": "up", "A3": "up", "B1": "down", "B2": "down"}
CIRCUIT_DAYS = 130
FAILURE_A = 0.2
LAYOUT = CircuitLayout.model_validate(
    {
        "failure_current_a": FAILURE_A,
        "sections": [{"name": n, "track": t} for n, t in TRACKS.items()],
    }
)


@dataclass(frozen=True)
class Past:
    histories: dict[str, History]
    model: FusionModel
    now_s: float


def simulated_past(now_s: float) -> Past:
    usual = Line(days=DAYS, start_unix_s=now_s - DAYS * SECONDS_PER_DAY, car_interval_days=75)
    histories: dict[str, History] = {}
    for seed, (name, segments) in enumerate(SEGMENTS.items()):
        histories |= simulate_years(
            replace(usual, name=name, segments=segments, seed=seed)
        ).histories
    wet = replace(usual, segments=1, seed=3, growth_per_year=(1.16, 0.3), growth_spread=0)
    wet = replace(wet, tamp_above_mm=np.inf, tamped_mm=(2.2, 2.5), wander_per_root_year=(0.1, 0.1))
    histories[WORSENING] = simulate_years(wet).histories[segment_name(wet.name, 0)]
    return Past(histories, calibrate(histories).model, now_s)


def store_past(database: Database, past: Past) -> None:
    numbers = {train: count(1) for train in TRAINS}
    results = [*_passes(past), *ride_results(TRAINS, past.now_s)]
    messages = [
        message_of(
            Origin(train, "history").header(each["kind"]) | {"seq": next(numbers[train])} | each
        )
        for train, each in sorted(results, key=lambda pair: pair[1]["time"])
    ]
    for train, last in numbers.items():  # Or the depot would ask whether there was more.
        beyond = dict.fromkeys(("first_seq", "last_seq"), next(last))
        messages.append(message_of(Origin(train, "history").header("gone") | beyond))
    store_messages(database, messages, past.now_s)
    office = {n: each.where(each.source != Source.ONBOARD) for n, each in past.histories.items()}
    with database.writing() as connection:
        track.add_uploaded(connection, office, past.now_s)


def store_assets(database: Database, now_s: float) -> None:
    joint = Defect("A2", "insulated_joint", onset_day=90, days_to_failure=65)
    start_s = now_s - CIRCUIT_DAYS * SECONDS_PER_DAY
    run = simulate_circuits(
        [joint],
        days=CIRCUIT_DAYS,
        tracks=TRACKS,
        failure_current_a=FAILURE_A,
        start_s=start_s,
        samples_per_day=25,
    )
    topic, messages = topic_of("sim-relay-room", "currents"), []
    for unix_s, rain, currents_a in zip(
        run.times_s, run.rain.tolist(), run.currents_a.tolist(), strict=True
    ):
        reading = {"time": rfc3339(unix_s, 0), "rain": rain} | dict(
            zip(run.names, currents_a, strict=True)
        )
        messages.append(Message(topic, encode(reading).encode(), 1, False))
    store_messages(database, messages, now_s)

    # The logarithmic law of settlement, read with an error of 3 %.
    cycles = np.geomspace(2000, 400_000, 10).round(-2)
    strain = (0.0014 * np.log(cycles) - 0.007) * np.random.default_rng(0).normal(
        1, 0.03, len(cycles)
    )
    series = SettlementSeries(cycles, strain, np.zeros(len(cycles), bool))
    found = forecast_settlement(series, SettlementSettings(limit=0.0125))
    with database.writing() as connection:
        assets.set_settlement(connection, "coast, bridge approach", found.records, now_s)


def _passes(past: Past) -> Iterator[tuple[str, Record]]:
    for name, history in past.histories.items():
        passes, place = history.where(history.source == Source.ONBOARD), _place(name)
        for unix_s, (top_mm, align_mm) in zip(
            passes.unix_s.tolist(), passes.values_mm.tolist(), strict=True
        ):
            geometry = Geometry(elapsed_s=0, place=place, top6_mm=top_mm, align10_mm=align_mm)
            yield TRAINS[int(unix_s // SECONDS_PER_DAY) % len(TRAINS)], record_of(geometry, unix_s)


def _place(name: str) -> Place:
    """The two lines branch off the one that the trains are now on."""
    line, index = line_and_index(name) or ("", 0)
    start_m = float(index * SEGMENT_M)
    along_m = start_m + SEGMENT_M / 2
    if line == "coast":
        lat, lon = place_of(0, 900 * np.sin(along_m / 1500) + 0.25 * along_m, 0.85 * along_m)
    else:
        lat, lon = place_of(1000, -0.55 * along_m - 200 * np.sin(along_m / 600), 0.65 * along_m)
    return Place(name, start_m, start_m + SEGMENT_M, lat, lon, 30.0, line, 1)
