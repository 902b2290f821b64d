"""The store and the chores on it. Each test runs on SQLite and on PostgreSQL."""

import json
import random
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from depot.chores import fusing, tidying
from depot.chores.circuits import CircuitWatch
from depot.chores.holes import Holes
from depot.ingest.storing import store_messages
from depot.queries import alarms, assets, fleet, track
from depot.queries.causes import with_fleet_cause
from depot.store import schema
from depot.store.database import Database
from depot.store.track import add_uploaded, remove_uploaded
from depot.web import accounts
from drivers.files.fusion_model import read_model
from drivers.interface import InputError
from drivers.simulation.circuits import Defect, simulate_circuits
from edge.messages import Message, encode, message_of, rfc3339
from pipelines.circuit_layout import CircuitLayout
from pipelines.fusion.filter import DEFAULT_MODEL, final_state
from pipelines.fusion.settings import FusionSettings
from pipelines.history import History, Source
from railmon.circuit_diagnosis import diagnose
from tests.support.depot import DAY_S, HOSTILE, MODEL, START_S, passes, place, record, status

FUSION = fusing.Fusion(read_model(MODEL), FusionSettings())
NOW_S = START_S + 40 * DAY_S


@pytest.fixture
def database(database_url):
    with Database(database_url) as opened:
        yield opened


def store(database, *records, now_s=NOW_S):
    store_messages(database, [message_of(each) for each in records], now_s)


def ask(database, query, *arguments, **named):
    with database.reading() as connection:
        return query(connection, *arguments, **named)


def states(database, fusion=FUSION):
    while fusing.fuse_some(database, fusion):
        pass
    return ask(database, track.worst_segments, NOW_S, track.Filter(), None)


def test_the_migrations_give_the_schema_and_may_run_again(database, database_url):
    with Database(database_url), database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_a_later_versions_database_and_a_strangers_are_left_alone(database, database_url):
    for change, words in (
        ("UPDATE alembic_version SET version_num = '999'", "a later railmon"),
        ("DROP TABLE alembic_version", "holds something else"),
    ):
        with database.writing() as connection:
            connection.exec_driver_sql(change)
        with pytest.raises(InputError, match=words):
            Database(database_url)


def test_the_first_released_database_opens_whole(tmp_path):
    dump = (Path(__file__).parents[1] / "fixtures" / "depot-v1" / "depot.sql").read_text()
    with sqlite3.connect(tmp_path / "old.sqlite") as old:
        old.executescript(dump)
    old.close()
    with Database(str(tmp_path / "old.sqlite")) as database:
        assert len(ask(database, fleet.latest_records, 100, unit="emu")) == 5
        assert [each["passes"] for each in states(database)] == [2, 2]
        assert [each["note"] for each in ask(database, alarms.find_alarms, alarms.Filter(), 9)] == [
            "seen"
        ]
        assert accounts.is_password(database, "ada", "correct horse")


def test_records_are_stored_once_and_fused_alike_in_any_order_and_by_any_writer(database):
    sent = passes("a", 300, seed=1) + passes("b", 300, seed=2)
    messages = [
        message_of(r, random.Random(n).choice(["json", "msgpack"])) for n, r in enumerate(2 * sent)
    ]
    random.Random(0).shuffle(messages)

    def write(part):
        store_messages(database, messages[part : part + 100], NOW_S)
        fusing.fuse_some(database, FUSION)

    with ThreadPoolExecutor(3) as writers:
        list(writers.map(write, range(0, len(messages), 100)))
    assert ask(database, fleet.latest_records, 1000, unit="a") == sent[:300]
    assert ask(database, fleet.totals)["stored"] == ask(database, fleet.totals)["repeated"] == 600

    found = states(database)
    assert [each["segment"] for each in found[:2]] == ["main:000900", "main:000800"]
    for each in found:
        own = [r for r in sent if r["segment"] == each["segment"]]
        times_s = [np.datetime64(r["time"][:-1], "ms").astype(float) / 1000 for r in own]
        rows = [
            (t, Source.ONBOARD, r["top6_mm"], r["align10_mm"])
            for t, r in zip(times_s, own, strict=True)
        ]
        expected = final_state(FUSION.model, History.of(rows)).values
        assert {name: each[name] for name in expected} == pytest.approx(expected, abs=1e-4)
        assert each["passes"] == 60


def test_passes_that_cannot_be_placed_or_dated_are_stored_and_not_fused(database):
    good = {"top6_mm": 3.0, "align10_mm": 2.0}
    store(
        database,
        record("geometry", 1, **place(1), **good),
        record("geometry", 2, day=1, **place(1), top6_mm=30.0, flags=["place_in_doubt"]),
        record("geometry", 3, day=None, **place(1), top6_mm=30.0),
        record("geometry", 4, day=2, **place(1), top6_mm=1e6, align10_mm=-1.0),
        record("geometry", 5, day=None, segment="s1-000001", flags=["no_route"], **good),
        record("geometry", 6, day=3, **place(1), top6_mm=6.0, flags=["vehicle_fault"]),
    )
    assert ask(database, fleet.totals)["undated_passes"] == 1
    assert ask(database, track.placed, NOW_S, track.Filter())[:3] == [
        ["main:000100"],
        [place(1)["lat"]],
        [place(1)["lon"]],
    ]
    assert {each["segment"]: each["passes"] for each in states(database)} == {
        "main:000100": 1,
        "s1-000001": 1,
    }
    messages, rows = fusing.unpublished(database)
    assert [(m.topic, m.retain) for m in messages] == [("railmon/v1/fleet/state/main:000100", True)]
    fusing.published(database, rows)
    assert fusing.unpublished(database) == ([], [])


def test_an_upload_resets_the_state_can_be_corrected_and_can_be_removed(database):
    store(database, *passes("a", 20, segments=1))
    (before,) = states(database)
    for top_mm in 90.0, 9.0:
        with database.writing() as connection:
            history = History.of([(NOW_S, Source.TRC, top_mm, None)])
            assert add_uploaded(
                connection, {"main:000000": history, "x:000100": history}, NOW_S
            ) == (2, 1)
    assert [each["top6_mm"] for each in states(database)] == [9, 9]
    with database.writing() as connection:
        for name in "main:000000", "x:000100":
            assert remove_uploaded(connection, name, NOW_S, Source.TRC, NOW_S)
    assert states(database)[0] == before


def test_another_model_is_applied_to_all_that_went_before(database):
    assumed = fusing.Fusion(DEFAULT_MODEL, FusionSettings())
    store(database, *passes("a", 20))
    for fusion, calibrated in (assumed, False), (FUSION, True):
        fusing.adopt(database, fusion)
        assert {each["calibrated"] for each in states(database, fusion)} == {calibrated}
    fusing.adopt(database, FUSION)
    assert not fusing.fuse_some(database, FUSION)


def test_bad_messages_are_counted_and_set_aside_and_the_rest_are_stored(database):
    good = message_of(record("ride", 1, sperling_vertical=2.0))

    def altered(**fields):
        return replace(good, payload=json.dumps(record("ride", 2) | fields).encode())

    bad = {
        "neither JSON": [
            b"\xff\xfe",
            b'{"kind": "ride"',
            b"[" * 60_000,
            msgpack.packb({"a": b"x"}),
        ],
        "finite": [altered(speed_mps=float("nan")), b'{"a": 1e999}', altered(x="\ud800")],
        "flat object": [b"[1]", b"7", altered(more={"a": 1})],
        "over 65,536 bytes": [altered(padding="x" * 70_000)],
        "seq": [
            altered(seq=0),
            altered(seq="3"),
            altered(seq=2**70),
            altered(seq=True),
            altered(seq=None),
        ],
        "sperling_vertical": [altered(sperling_vertical="high")],
        "stream": [altered(stream="a\0b"), altered(stream="s" * 3000)],
        "kind": [altered(kind=["ride"])],
        "its topic": [altered(unit="other"), altered(kind="alarm", type="change")],
        "time": [altered(time="yesterday"), altered(time="0001-01-01T00:00:00+10:00")],
    }
    cases = [(why, each) for why, own in bad.items() for each in own]
    messages = [
        each if isinstance(each, Message) else replace(good, payload=each) for _, each in cases
    ]
    ignored = [
        Message("railmon/v1/emu/state/x", b"", 1, True),
        Message("railmon/v1/emu/resend", b"?", 1, False),
    ]
    future = message_of(record("forecast", 3, whatever=[1, 2]))
    store_messages(database, [*messages, good, future, *ignored], NOW_S)
    counts = ask(database, fleet.totals)
    assert (counts["stored"], counts["rejected"]) == (2, len(cases))
    for (why, _), found in zip(cases, ask(database, fleet.latest_rejects, 99)[::-1], strict=True):
        assert why in found["reason"]
        assert len(found["payload"]) <= 4096


def test_names_stay_text(database):
    store(database, status(HOSTILE), *passes(HOSTILE, 2, line=HOSTILE), *passes("plain", 2))
    assert [each["unit"] for each in ask(database, fleet.all_units, NOW_S)] == [HOSTILE, "plain"]
    states(database)
    for text, expected in ("%_/", 2), ("%", 2), ("MAIN", 2), ("'", 2), ("m_in", 0):
        assert (
            len(ask(database, track.worst_segments, NOW_S, track.Filter(text=text), 9)) == expected
        )
    assert all(
        m.topic.count("/") == 4 and "#" not in m.topic for m in fusing.unpublished(database)[0]
    )


def test_a_unit_is_online_only_while_it_is_heard(database):
    def state(now_s):
        return ask(database, fleet.all_units, now_s)[0]["state"]

    store_messages(database, [message_of(status())], NOW_S)  # As the broker kept it.
    assert state(NOW_S) == "silent"
    store(database, record("live", speed_mps=3.0))
    assert (state(NOW_S + 5), state(NOW_S + 100)) == ("online", "silent")
    store(database, status(online=False))
    assert state(NOW_S + 5) == "offline"


def requested(holes, now_s):
    asked = [json.loads(each.payload) for each in holes.requests(now_s)]
    return [(each["stream"], each["first_seq"], each["last_seq"]) for each in asked]


def test_holes_are_asked_for_until_they_are_filled_or_gone(database):
    def account():
        return [ask(database, fleet.all_units, NOW_S)[0][name] for name in ("missing", "gone")]

    sent, holes = passes("emu", 500), Holes(database)
    store(database, *sent[:10], *sent[12:20], *sent[21:300], status(last_seq=500))
    assert requested(holes, 0) == []
    assert requested(holes, 4) == [("s1", 11, 21), ("s1", 301, 500)]
    assert (requested(holes, 5), account()) == ([], [203, 0])
    store(database, sent[10], sent[20], record("gone", first_seq=12, last_seq=12), *sent[300:490])
    assert requested(holes, 30) == [("s1", 491, 500)]
    store(database, *sent[490:])
    assert (requested(holes, 2000), account()) == ([], [0, 1])


def test_a_unit_that_cannot_answer_is_not_asked_and_an_ended_stream_is_asked_for_its_tail(database):
    sent, holes = passes("emu", 6), Holes(database)
    store(database, *sent[1:4])
    for busy in {"online": False}, {"backlog": 5000}, {"source": "replay"}:
        store(database, status(**busy))
        assert requested(holes, 0) == requested(holes, 100) == []
    store(database, sent[0], status(stream="s2", last_seq=0))
    assert (requested(holes, 0), requested(holes, 4)) == ([], [("s1", 5, 104)])
    store(database, *sent[4:], record("gone", first_seq=7, last_seq=104))
    assert requested(holes, 1000) == requested(holes, 2000) == []
    assert ask(database, fleet.all_units, NOW_S)[0]["gone"] == 0


def test_an_alarm_is_cleared_by_its_own_clearing_whichever_comes_first(database):
    def alarm(seq, phase, day, stream="s1", **fields):
        usual = {"type": "limit", "band": "level", "segment": "main:000100", "at_m": 120.0}
        return record("alarm", seq, "emu", stream, day, phase=phase, **usual | fields)

    store(database, alarm(1, "clear", 5, "s2", at_m=120.4), alarm(2, "open", 6, "s2"))
    store(database, alarm(1, "open", 1), alarm(2, "open", 1, at_m=170.0, message='a "100 %" dip'))
    store(database, alarm(3, "open", 2, type="outlier"))
    found = ask(database, alarms.find_alarms, alarms.Filter(), 9)
    assert [each["status"] for each in found] == ["open", "noted", "open", "cleared"]
    with database.writing() as connection:
        assert alarms.acknowledge(connection, found[0]["id"], "ada", "crew sent", NOW_S)
        assert alarms.acknowledge(connection, found[0]["id"], "bob", "", NOW_S)
        assert not alarms.acknowledge(connection, 999, "ada", "", NOW_S)
    (seen,) = ask(database, alarms.find_alarms, alarms.Filter(status="acknowledged"), 9)
    assert (seen["acknowledged_by"], ask(database, alarms.open_counts)) == ("ada", {"emu": 1})
    assert len(ask(database, alarms.find_alarms, alarms.Filter(text='"100 %" DIP'), 9)) == 1


def test_retention_removes_old_records_but_changes_no_state_and_makes_no_hole(database):
    sent, holes = passes("emu", 60), Holes(database)
    nameless = {"segment": "s1-000001", "flags": ["no_route"], "top6_mm": 3.0}
    old = [record("geometry", 61, **nameless), record("state", 62, **nameless)]
    store(database, *sent[:30], *sent[31:], *old, status(), now_s=NOW_S - 100 * DAY_S)
    before = [each for each in states(database) if each["line"]]
    holes.requests(0)
    (clearing,), to_s = tidying.retained_to_clear(database, NOW_S)
    assert clearing == Message("railmon/v1/emu/state/s1-000001", b"", 1, True)
    assert tidying.cleared(database, to_s)
    assert tidying.retained_to_clear(database, NOW_S)[0] == []

    assert tidying.prune_some(database, None, NOW_S) == 1
    assert tidying.prune_some(database, 200, NOW_S) == 0
    assert tidying.prune_some(database, 90, NOW_S) == 30
    assert requested(holes, 10) == [("s1", 31, 31)]
    with database.writing() as connection:
        connection.execute(sa.update(schema.segments).values(stale=True))
    assert states(database) == before


def test_circuit_readings_give_what_the_command_gives_across_restarts(database):
    fault = Defect("A1", "mechanical_defect", onset_day=32, days_to_failure=22)
    run = simulate_circuits([fault], days=56, tracks={"A1": "up", "B1": "down"}, samples_per_day=25)
    sections = [{"name": "A1", "track": "up"}, {"name": "B1", "track": "down"}]
    layout = CircuitLayout(
        failure_current_a=run.failure_current_a, sections=sections, settings={"learning_days": 28}
    )
    messages = [
        Message(
            "railmon/v1/hut/currents",
            encode({"time": rfc3339(t, 0), "rain": mm, "A1": a, "B1": b, "Z9": 1}).encode(),
            1,
            False,
        )
        for t, mm, (a, b) in zip(
            run.times_s, run.rain.tolist(), run.currents_a.tolist(), strict=True
        )
    ]
    now_s, published = run.times_s[-1], []
    for start in range(0, len(messages), 500):
        store_messages(database, messages[start : start + 500][::-1], now_s)
        assert CircuitWatch(database, layout).advance(now_s + 1) == ([], False)
        published += CircuitWatch(database, layout).advance(now_s + 5)[0]

    expected = diagnose(layout, run.times_s, run.rain, run.currents_a, True)
    keys = ("time", "fault", "intensity", "first_failure_days")
    found = [[each[key] for key in keys] for each in ask(database, assets.circuit_history, "A1")]
    assert len(found) > 50
    assert (
        found
        == [[r[key] for key in keys] for r in expected if r.get("section") == "A1"][: len(found)]
    )
    assert ask(database, assets.latest_circuits)[0]["fault"] != "healthy"
    assert ask(database, alarms.open_counts) == {"fleet": 1}
    assert {m.topic for m in published} == {"railmon/v1/fleet/circuit", "railmon/v1/fleet/alarm"}
    assert ask(database, fleet.totals)["unknown_sections"] == len(messages)


def test_other_trains_tell_whether_an_alarm_is_the_track_or_the_train(database):
    def alarm(unit, index, seq=900, **fields):
        usual = {"type": "change", "signal": "sperling_vertical", "direction": "up"}
        own = usual | {"phase": "open", "cause": "unknown"} | place(index) | fields
        return record("alarm", seq, unit, day=10, **own)

    store(database, *passes("kiwi", 40, segments=2), alarm("emu", 0))
    store(database, alarm("emu", 50, 901), alarm("tui", 50), alarm("tui", 80, 901))
    found = {
        (each["unit"], each["start_m"]): ask(database, with_fleet_cause, each)
        for each in ask(database, alarms.find_alarms, alarms.Filter(), 9)
    }
    assert {key: each["fleet_cause"] for key, each in found.items()} == {
        ("emu", 0): "vehicle",
        ("emu", 5000): "track",
        ("tui", 5000): "track",
        ("tui", 8000): "unknown",
    }
    assert "kiwi found the track there as before" in found["emu", 0]["fleet_evidence"]
