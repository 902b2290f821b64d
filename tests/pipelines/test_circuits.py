import json
import zlib
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path

import msgpack
import numpy as np
import pytest

from drivers.simulation.circuits import TRACKS, Defect, simulate_circuits
from edge.messages import record_of
from pipelines.circuit_layout import CircuitLayout, CircuitSettings
from pipelines.prognosis.circuits import imm, models
from pipelines.prognosis.circuits.curves import Curves
from pipelines.prognosis.circuits.forecast import Surroundings, forecast
from pipelines.prognosis.circuits.learning import Scatter, learn_baseline, learn_scatter
from pipelines.prognosis.circuits.monitor import CircuitMonitor
from pipelines.prognosis.circuits.saving import StateError
from tests.support.circuits import filterpy_imm
from tests.support.programs import of_kind

FIXTURE = Path(__file__).parents[1] / "fixtures" / "circuits-v1" / "monitor.bin"
DAY_S = 86_400


def layout_of(failure_a, tracks=TRACKS, **settings):
    return CircuitLayout(
        failure_current_a=failure_a,
        sections=[{"name": name, "track": track} for name, track in tracks.items()],
        settings={"learning_days": 20, "runs": 200} | settings,
    )


def watch(run, tracks=TRACKS, rows=slice(None), repair_day=None, **settings):
    monitor = CircuitMonitor(layout_of(run.failure_current_a, tracks, **settings))
    if repair_day:
        monitor.repair("A1", run.times_s[0] + repair_day * DAY_S)
    results = monitor.push(run.times_s[rows], run.rain[rows], run.currents_a[rows])
    records = [record_of(each, None) for each in results + monitor.finish()]
    json.dumps(records, allow_nan=False)
    return records


def days_of(records, section="A1"):
    return [each for each in of_kind(records, "circuit") if each["section"] == section]


def course(records, section="A1"):
    return [fault for fault, _ in groupby(each["fault"] for each in days_of(records, section))]


def alarms(records, section="A1"):
    found = [each for each in of_kind(records, "alarm") if each["signal"] == section]
    return [(each["phase"], each["fault"]) for each in found]


def test_the_filter_equals_filterpys_on_a_random_bank():
    random = np.random.default_rng(0)
    process, noise = random.normal(size=(3, 4, 4)), random.normal(size=(3, 2, 2))
    bank = imm.Bank(
        0.4 * random.normal(size=(3, 4, 4)),
        process @ process.mT,
        random.normal(size=(3, 2, 4)),
        noise @ noise.mT,
        random.dirichlet(np.ones(3), 3),
    )
    belief = imm.Belief(np.log([0.2, 0.3, 0.5]), random.normal(size=(3, 4)), process.mT @ process)
    readings = 3 * random.normal(size=(60, 2))
    after, states, _ = imm.advance(bank, belief, readings)
    peer, peer_states = filterpy_imm(bank, belief, readings)
    np.testing.assert_allclose(states, peer_states, atol=1e-9)
    np.testing.assert_allclose(np.exp(after.log_probabilities), peer.mu, atol=1e-9)
    np.testing.assert_allclose(after.covariances, [each.P for each in peer.filters], atol=1e-9)

    # A missing reading is the same as a bank without that output.
    readings[:, 1] = np.nan
    narrow = replace(
        bank,
        observation=bank.observation[:, :1],
        measurement_noise=bank.measurement_noise[:, :1, :1],
    )
    _, peer_states = filterpy_imm(narrow, belief, readings[:, :1])
    np.testing.assert_allclose(imm.advance(bank, belief, readings)[1], peer_states, atol=1e-9)


def test_the_thirteen_models_equal_filterpys_and_survive_what_underflows_there():
    settings = CircuitSettings()
    bank = models.bank_for(Scatter(1e-4 * np.eye(3), 1e-4 * np.ones((3, 3)), 1), settings)
    bank, belief = replace(bank, gate_sd=np.inf), models.first_belief(settings)
    readings = 0.01 * np.random.default_rng(1).normal(size=(40, 3))
    readings[20:, 0] += 0.1
    after, states, _ = imm.advance(bank, belief, readings)
    assert len(after.means) == 13
    np.testing.assert_allclose(states, filterpy_imm(bank, belief, readings)[1], atol=1e-8)
    wild, _, _ = imm.advance(bank, after, np.array([[0, 0, 50.0]]))
    assert np.exp(wild.log_probabilities).sum() == pytest.approx(1)


def test_learning_recovers_known_parameters():
    random, day = np.random.default_rng(2), np.arange(3650) / 50
    rain = np.repeat(random.exponential(2, 365) * (random.random(365) < 0.1), 10)
    wet = np.convolve(rain, np.exp(-day / 1.5) / 75)[:3650]
    currents_a = 0.4 + 0.004 * np.sin(2 * np.pi * day) - 0.02 * wet + random.normal(0, 0.002, 3650)
    baseline = learn_baseline(0, currents_a, rain)
    assert baseline.level_a == pytest.approx(0.4, abs=5e-4)
    assert baseline.drying_days == pytest.approx(1.5, rel=0.2)
    assert baseline.rain_loss == pytest.approx(0.05, rel=0.1)
    assert baseline.daily.max() == pytest.approx(1.01, abs=0.001)
    scatter = learn_scatter(random.normal(size=(3650, 3)) * [0.01, 0.02, 0.03], 1.5)
    assert np.sqrt(np.diag(scatter.white)) == pytest.approx([0.01, 0.02, 0.03], rel=0.08)


def test_a_forecast_matches_the_closed_form_and_names_its_uncertainty():
    def life(loss_sd=0.0, weather=(0.0,), chance=1.0):
        one = np.ones(1)
        known = (0.3 * one, loss_sd * one, 0.01 * one, 0 * one, 0.02 * one)
        curves = Curves(np.ones((3, 1)), 0, *known, 30, 0, 1, 0, True)
        around = Surroundings(np.array(weather), 0, 1e-9, 0, 50)
        return forecast(curves, np.array([chance, 0, 0]), around, 1000)

    assert life().remaining_life_days == pytest.approx(np.log(1 + 0.02 * 70) / 0.02, rel=0.01)
    assert life().share_noise == pytest.approx(1)
    assert life(loss_sd=0.2).share_state > 0.5
    wet = life(weather=np.tile([0.3] + [0] * 99, 5))
    assert wet.first_failure_days < wet.remaining_life_days - 2
    assert wet.share_weather > 0.2
    assert life(chance=0.9).remaining_life_high_days is None
    assert life(chance=0.9).share_classification > 0.9


@pytest.mark.parametrize(
    ("fault", "days_to_failure", "days"),
    [("insulated_joint", 70, 75), ("mechanical_defect", 30, 52), ("ballast_degradation", 280, 130)],
)
def test_a_growing_fault_is_named_and_its_life_foretold(fault, days_to_failure, days):
    defect = Defect("A1", fault, 25, days_to_failure)
    truth = simulate_circuits([defect], days=400, seed=3, occupied_share=0.1, missing_share=0.1)
    records = watch(truth, rows=slice(days * 50))
    last = days_of(records)[-1]
    assert alarms(records) == [("open", fault)]
    assert last["intensity"] == pytest.approx(truth.intensities[last["index"], 0], abs=0.04)
    left_days = (np.argmax(truth.intensities[:, 0] >= 1) - last["index"]) / 50
    assert last["remaining_life_low_days"] < left_days < last["remaining_life_high_days"]
    assert course(records, "B1") == ["healthy"]


def test_faulty_neighbours_are_left_out():
    defects = [Defect("A2", "conductive_object", 25), Defect("B1", "mechanical_defect", 22, 25)]
    records = watch(simulate_circuits(defects, days=46, seed=4))
    assert course(records) == ["healthy"]
    assert {"no_same_track", "no_other_track"} <= set(days_of(records)[-1]["flags"])
    assert alarms(records, "A2") == [("open", "conductive_object")]


def test_a_disturbance_stands_between_its_dips_and_then_clears():
    run = simulate_circuits([Defect("A1", "electrical_disturbance", 22, None, 40)], days=55, seed=5)
    records = watch(run, quiet_days=10)
    assert course(records) == ["healthy", "electrical_disturbance", "healthy"]
    assert [phase for phase, _ in alarms(records)] == ["open", "clear"]


def test_a_long_dip_on_a_lone_section_is_not_taken_for_a_repair():
    lone = {"A1": "A"}
    run = simulate_circuits(days=36, tracks=lone, seed=5, failure_current_a=0.2)
    for day in range(22, 35):
        run.currents_a[50 * day + 43 : 50 * day + (50 if day == 30 else 44)] -= 0.1
    assert alarms(watch(run, lone)) == [("open", "electrical_disturbance")]


@pytest.mark.parametrize("declared", [None, 30])
def test_a_repair_resets_the_section_and_a_second_fault_is_found(declared):
    defects = [Defect("A1", "conductive_object", *days) for days in ((24, None, 30), (40,))]
    records = watch(simulate_circuits(defects, days=43, seed=6), repair_day=declared)
    assert [phase for phase, _ in alarms(records)] == ["open", "clear", "open"]
    assert [each["index"] // 50 for each in of_kind(records, "alarm")] == [24, 30, 40]
    assert any("repaired" in each["flags"] for each in days_of(records))


def test_a_repair_that_missed_the_fault_does_not_hide_it():
    run = simulate_circuits([Defect("A1", "conductive_object", 24)], days=38, seed=7)
    assert alarms(watch(run, repair_day=30))[-1] == ("open", "conductive_object")


def test_repairing_a_track_does_not_alarm_the_other():
    run = simulate_circuits(
        [Defect("A1", "ballast_degradation", 21, 250, 110, True)], days=120, seed=1
    )
    records = watch(run)
    for section in ("A1", "A2"):
        assert alarms(records, section) == [(p, "ballast_degradation") for p in ("open", "clear")]
    assert course(records, "B1") == ["healthy"]


def test_a_raised_current_is_learnt_and_alarms_nobody():
    run = simulate_circuits(days=36, seed=1)
    run.currents_a[1250:, 0] *= 1.15
    records = watch(run)
    assert of_kind(records, "alarm") == []
    levels_a = [each["healthy_current_a"] for each in days_of(records)]
    assert levels_a[-1] == pytest.approx(1.15 * levels_a[22], rel=0.01)


def test_a_dead_circuit_raises_an_alarm_and_gaps_do_not():
    run = simulate_circuits(days=70, seed=8)
    run.currents_a[1250:1450, 0] = 0.001
    run.rain[3000:] = np.nan
    records = watch(run, rows=np.r_[:300, 400:1600, 2600:3500])
    assert course(records) == ["healthy"]
    assert [(each["type"], each["phase"]) for each in of_kind(records, "alarm")] == [
        ("sensor", "open"),
        ("sensor", "clear"),
    ]
    assert all(each["current_a"] is None for each in records if "occupied" in each["flags"])
    assert "no_rain" in records[-1]["flags"]


@pytest.mark.parametrize("per_day", [2, 24, 500])
def test_a_lone_section_without_a_gauge_is_diagnosed_at_any_rate(per_day):
    lone, defect = {"A1": "A"}, Defect("A1", "insulated_joint", 30, 70)
    run = simulate_circuits([defect], days=80, tracks=lone, samples_per_day=per_day, seed=9)
    run.rain[:] = np.nan
    records = days_of(watch(run, lone))
    assert {each["fault"] for each in records[:30]} == {"healthy"}
    assert records[-1]["fault"] == "insulated_joint"
    assert np.diff([each["index"] for each in records]).max() <= per_day + 1


@pytest.mark.parametrize("seed", range(2))
def test_any_split_and_any_restart_give_the_same_results(seed):
    defects = [
        Defect("A1", "mechanical_defect", 15, 20),
        Defect("B1", "conductive_object", 18, None, 24),
    ]
    run = simulate_circuits(defects, days=33, seed=seed, samples_per_day=130, occupied_share=0.2)
    random, layout = np.random.default_rng(seed), layout_of(run.failure_current_a, learning_days=14)
    run.times_s[random.integers(1, 4000, 5)] -= 2 * DAY_S
    run.times_s[7] = np.nan
    whole, split = CircuitMonitor(layout), CircuitMonitor(layout)
    for monitor in (whole, split):
        monitor.repair("A2", run.times_s[0] + 20 * DAY_S)
    expected, found = whole.push(run.times_s, run.rain, run.currents_a), []
    for start, end in pairwise([0, 0, 1, *sorted(random.integers(1, 4290, 80)), 4290]):
        found += split.push(run.times_s[start:end], run.rain[start:end], run.currents_a[start:end])
        if random.random() < 0.3:
            split = CircuitMonitor.restore(split.save(), layout)
    assert found == expected
    assert any(each.kind == "circuit" and each.life.remaining_life_days for each in found)
    assert (split.dropped_rows, split.save()) == (6, whole.save())


def test_memory_is_bounded_even_over_a_gap_of_centuries():
    lone = {"A1": "A"}
    run = simulate_circuits(days=25, tracks=lone)
    monitor = CircuitMonitor(layout_of(run.failure_current_a, lone))
    monitor.push(run.times_s, run.rain, run.currents_a)
    later = monitor.push(run.times_s + 1e10, run.rain, run.currents_a)
    assert {each.fault for each in later} == {"healthy"}
    assert len(zlib.decompress(monitor.save())) < 250_000


def test_version_1_state_opens_even_with_a_section_added():
    """It holds 20 days of A1 and B1 at 0.4 A, with A1 at 0.3 A from day 17."""
    layout = layout_of(0.2, {"new": "A", "B1": "B", "A1": "A"})
    monitor = CircuitMonitor.restore(FIXTURE.read_bytes(), layout)
    currents_a = np.full((200, 3), 0.4)
    currents_a[:100, 2] = 0.3
    results = monitor.push(1728.0 * np.arange(1000, 1200), None, currents_a)
    records = [record_of(each, None) for each in results]
    first = days_of(records)[0]
    assert (first["index"], first["fault"]) == (999, "conductive_object")
    assert first["intensity"] == pytest.approx(0.5, abs=0.02)
    assert alarms(records) == [("clear", "conductive_object")]
    assert days_of(records, "new")[-1]["flags"] == ["learning"]


def test_damaged_and_newer_state_is_refused():
    newer = zlib.compress(msgpack.packb({"version": 2}))
    for data, words in (
        (FIXTURE.read_bytes()[:-9], "damaged"),
        (b"", "damaged"),
        (newer, "Upgrade"),
    ):
        with pytest.raises(StateError, match=words):
            CircuitMonitor.restore(data, layout_of(0.2))
