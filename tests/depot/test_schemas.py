"""The manual's schemas hold for real records, and the starters use real topics and tables."""

import json
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from paho.mqtt.client import topic_matches_sub

from depot.chores import fusing
from depot.chores.home_assistant import announcements
from depot.ingest.checking import checked
from depot.ingest.schemas import schema_text
from depot.ingest.shapes import KINDS
from depot.ingest.storing import store_messages
from depot.settings import DepotConfig, depot_tables
from depot.store.database import Database
from drivers.files.fusion_model import read_model
from drivers.simulation.instruments import simulated_line
from drivers.simulation.scenario import Scenario
from drivers.simulation.train import SimulatedTrain
from edge.delivery.heartbeat import Heartbeat
from edge.messages import Origin, message_of
from edge.stream import Stream
from edge.vitals import Vitals
from pipelines.analysis import AnalysisSettings
from pipelines.fusion.settings import FusionSettings
from pipelines.references import References
from pipelines.vehicle import Vehicle
from tests.support.depot import MODEL, START_S
from tests.support.signals import steady

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def real():
    faults = {
        "dips": [{"at_m": 350, "depth_mm": 14}],
        "dead_sensors": [{"channel": "body_x", "start_s": 3}],
    }
    train = SimulatedTrain(Scenario(legs=steady(35), **faults), Vehicle(), 20, START_S)
    origin, known = Origin("emu", "s1"), References([simulated_line(3000)], model=read_model(MODEL))
    stream = Stream(origin, train.layout, AnalysisSettings(ride={"window_s": 5}), known)
    batches = [*map(stream.push, train.blocks()), stream.finish()]
    heartbeat, vitals = (
        Heartbeat(origin, "1", "simulation", 9),
        Vitals(batches[-2].snapshot, START_S),
    )
    others = heartbeat.live(vitals), heartbeat.status(vitals, True), heartbeat.last_will()
    return [*(r for b in batches for r in b.records), *others, heartbeat.gone(vitals, "s0", 1, 2)]


@pytest.mark.parametrize("kind", KINDS)
def test_real_records_fit_their_schema_and_have_no_field_that_it_lacks(real, kind, tmp_path):
    text = (ROOT / "docs" / "schemas" / f"{kind}.json").read_text()
    assert text == schema_text(kind), "run: python -m depot.ingest.schemas docs/schemas"
    Draft202012Validator.check_schema(json.loads(text))
    validator = Draft202012Validator(json.loads(text) | {"additionalProperties": False})
    own = [each for each in real if each["kind"] == kind]
    assert [checked(message_of(each), START_S).record for each in own] == own != []
    if kind == "state":
        with Database(str(tmp_path / "d")) as database:
            store_messages(database, [*map(message_of, real)], START_S)
            fusing.fuse_some(database, fusing.Fusion(read_model(MODEL), FusionSettings()))
            own += [json.loads(each.payload) for each in fusing.unpublished(database)[0]]
        assert own[-1]["unit"] == "fleet"
    for each in own:
        validator.validate(each)
    assert not validator.is_valid(own[0] | {"elapsed_s": "soon"})


def test_grafanas_queries_run_on_the_depots_database(real, postgres):
    panels = json.loads((ROOT / "deploy/grafana/railmon.json").read_text())["panels"]
    with Database(postgres.new_database()) as database:
        store_messages(database, [*map(message_of, real)], START_S)
        fusing.fuse_some(database, fusing.Fusion(read_model(MODEL), FusionSettings()))
        with database.reading() as connection:
            for panel in panels:
                query = panel["targets"][0]["rawSql"].replace(
                    "$__unixEpochFilter(unix_s)", "unix_s > 0"
                )
                assert connection.exec_driver_sql(query).all(), panel["title"]


def test_the_starters_and_home_assistant_name_real_topics_and_fields(real):
    sent = {message_of(each).topic: each for each in real}
    (telegraf,) = tomllib.loads((ROOT / "deploy/telegraf/railmon.conf").read_text())["inputs"][
        "mqtt_consumer"
    ]
    assert {*telegraf["tag_keys"], *telegraf["json_string_fields"]} <= {k for r in real for k in r}
    flows = json.loads((ROOT / "deploy/node-red/flows.json").read_text())
    for wanted in [*telegraf["topics"], *(node["topic"] for node in flows if "topic" in node)]:
        assert any(topic_matches_sub(wanted.replace("fleet", "emu"), topic) for topic in sent)
    for message in announcements("emu"):
        config = json.loads(message.payload)
        assert (
            re.search(r"value_json\.(\w+)", config["value_template"])[1]
            in sent[config["state_topic"]]
        )
    assert all(re.fullmatch(r"[\w/]+", each.topic) for each in announcements("a/b+ü #"))


def test_the_example_configuration_loads():
    assert DepotConfig.model_validate(
        depot_tables(ROOT / "deploy/depot/depot.toml")
    ).depot.needs_login
