"""The manual names everything public, and its examples run."""

import doctest
import re
from dataclasses import fields
from pathlib import Path

import pytest

from depot.settings import ServiceSettings
from depot.web.api import READS
from depot.web.app import CHANGES
from drivers.files.toml import _tables
from edge.config import Config, load_config
from pipelines import results

ROOT = Path(__file__).parents[1]
SUBJECTS = "roughness.md", "routes.md", "fusion.md", "alarms.md", "wheels.md"


def undocumented(names, *pages):
    text = "".join((ROOT / "docs" / page).read_text() for page in pages).replace(".", "`")
    return [name for name in names if f"`{name}`" not in text]


def keys_of(model):
    for name in model.model_fields:
        if table := _tables(model).get(name):
            yield from keys_of(table)
        else:
            yield name


def test_every_configuration_key_is_described():
    assert undocumented(keys_of(Config), "configuration.md", "recordings.md", *SUBJECTS) == []


def test_every_key_and_address_of_the_depot_is_described():
    assert undocumented(ServiceSettings.model_fields, "depot.md") == []
    text = (ROOT / "docs" / "depot.md").read_text()
    assert [path for path in [*READS, *CHANGES] if f"`{path.lstrip('/')}`" not in text] == []


def test_every_link_in_the_manual_leads_somewhere():
    broken = []
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            target = page.parent / name if name else page
            headings = (
                re.findall(r"^#+ (.*)", target.read_text(), re.M)
                if anchor and target.exists()
                else []
            )
            anchors = {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}
            if not target.exists() or (anchor and anchor not in anchors):
                broken.append((page.name, name, anchor))
    assert broken == []


def test_every_field_and_flag_is_described():
    kinds = [results.Place, results.Ride, results.Geometry, results.State, results.Alarm]
    kinds += [results.Roughness, results.Peak, results.Finding]
    names = {field.name for kind in kinds for field in fields(kind)} - {
        "place",
        "onset_unix_s",
        "levels",
        "defects",
        "short_waves",
        "peak",
    }
    assert undocumented([*names, *results.Flag], "records.md", "fusion.md", "alarms.md") == []


@pytest.mark.parametrize("name", ["commands.md", "circuits.md", "settlement.md"])
def test_the_python_examples_run(name):
    outcome = doctest.testfile(str(ROOT / "docs" / name), module_relative=False)
    assert outcome.attempted > 4
    assert not outcome.failed


@pytest.mark.parametrize(
    "path", sorted((ROOT / "deploy").glob("*.toml")), ids=lambda path: path.name
)
def test_the_example_configurations_load(path):
    assert load_config(path).unit.name
