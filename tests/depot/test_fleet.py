"""Depots as processes, with a real broker and database."""

import signal
import subprocess

import sqlalchemy as sa

from depot.chores import fusing
from depot.ingest.storing import store_messages
from depot.store import schema
from depot.store.database import Database
from drivers.files.fusion_model import read_model
from edge.messages import message_of
from pipelines.fusion.settings import FusionSettings
from tests.support.broker import Mosquitto
from tests.support.depot import MODEL, depot_process, impersonating, passes
from tests.support.programs import of_kind, railmon, records_in, started, wait_until


def contents(database):
    with database.reading() as connection:
        return [
            sorted(connection.scalars(sa.select(column)))
            for column in (schema.records.c.body, schema.segments.c.state)
        ]


def test_two_depots_one_killed_and_a_broker_that_restarts_store_and_fuse_as_one_does(
    postgres, tmp_path
):
    fleet = [passes(f"emu-{number}", 600, seed=number) for number in range(4)]
    with Database(str(tmp_path / "alone.sqlite")) as alone:
        store_messages(alone, [message_of(each) for unit in fleet for each in unit], 0)
        fusing.fuse_some(alone, fusing.Fusion(read_model(MODEL), FusionSettings()))
        expected = contents(alone)

    url = postgres.new_database()
    with Mosquitto(tmp_path) as broker, Database(url) as database:
        options = (
            "--database",
            url,
            "--broker",
            broker.url,
            "--share-group",
            "all",
            "--model",
            MODEL,
        )
        with depot_process(*options) as first, depot_process(*options) as second:
            wait_until(lambda: first("health")["ok"] and second("health")["ok"])
            # A broker may also acknowledge a message and drop it.
            with impersonating(broker.url, fleet, per_s=150, kept=lambda seq: seq % 97):
                wait_until(lambda: second("health")["stored"] > 400)
                first.process.kill()  # It started first, so it holds the lease.
                wait_until(lambda: second("health")["stored"] > 1000)
                broker.kill()
                wait_until(lambda: not second("health")["ok"])
                broker.start()
                wait_until(lambda: second("health")["stored"] == 2400)
                wait_until(lambda: not second("health")["unfused"])
                assert contents(database) == expected
                wait_until(lambda: not any(each["missing"] for each in second("units")))
            heard = broker.subscribe()

            def retained():
                return {m.topic: m.payload for m in heard if "/fleet/state/" in m.topic}

            wait_until(lambda: sorted(retained().values()) == expected[1])


def test_with_no_options_it_takes_a_units_records_and_asks_for_those_it_missed(tmp_path):
    (tmp_path / "unit.toml").write_text(
        '[unit]\nname = "emu"\nstate_dir = "state"\n[metrics]\nlisten = ""\n[recorder]\n'
        "enabled = false\n[simulation]\npace = 200\nrate_hz = 100\n"
    )
    unit = tmp_path / "unit.toml"
    with Mosquitto(tmp_path) as elsewhere:  # Acknowledged, and heard by nobody.
        (tmp_path / "a.toml").write_text(f'{unit.read_text()}[mqtt]\nurl = "{elsewhere.url}"\n')
        done = railmon("run", "--config", tmp_path / "a.toml", "--duration", 20, "--out", "-")
    missed = records_in(done.stdout)

    with depot_process("--broker-port", 0, cwd=tmp_path) as depot:
        wait_until(lambda: depot("health")["ok"])
        url = depot("health")["broker"]
        # Of the earlier stream it hears only the last record, which shows the hole.
        last = message_of(missed[-1])
        address = ["-h", "127.0.0.1", "-p", url.rpartition(":")[2]]
        subprocess.run(
            ["mosquitto_pub", *address, "-t", last.topic, "-m", last.payload], check=True
        )
        (tmp_path / "b.toml").write_text(
            unit.read_text().replace("200", "4") + f'[mqtt]\nurl = "{url}"\n'
        )
        with started("run", "--config", tmp_path / "b.toml"):

            def stored():
                found = depot("records?unit=emu&limit=1000")
                return sorted(
                    (r for r in found if r["stream"] == missed[0]["stream"]), key=lambda r: r["seq"]
                )

            wait_until(lambda: stored() == missed)
            (emu,) = depot("units")
            assert (emu["online"], emu["sensors_ok"], emu["gone"]) == (True, 9, 0)
        assert len(depot("segments")) >= len(of_kind(missed, "geometry")) > 3
        assert depot("health")["rejected"] == 0
        depot.process.send_signal(signal.SIGTERM)
        assert depot.process.wait(10) == 0
        assert "Traceback" not in depot.process.stderr.read()
    assert (tmp_path / "railmon-depot.sqlite").exists()
