import os

# The tests already run on every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from pathlib import Path

import pytest
from hypothesis import settings

from tests.support.bench import Bench
from tests.support.broker import Mosquitto
from tests.support.postgres import Postgres
from tests.support.programs import program

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"
SLOW = {"test_unit", "test_unattended", "test_other_commands", "test_fleet", "test_installer"}


def pytest_xdist_auto_num_workers():
    """One to spare, since a third of the time goes on waiting for real clocks."""
    return min(os.cpu_count() + 1, 8)


def pytest_collection_modifyitems(items):
    """Each worker starts on an equal share of the list. The slow tests go early in each share."""
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    slow = [item for item in items if item.path.stem in SLOW]
    quick = [item for item in items if item.path.stem not in SLOW]
    items.clear()
    for n in range(workers):
        share = quick[n * len(quick) // workers : (n + 1) * len(quick) // workers]
        items += share[:workers] + slow[n::workers] + share[workers:]


@pytest.fixture(scope="session")
def data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the recordings in ../shared/data are absent")
    return SHARED_DATA


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    with bench.devices:
        yield bench


@pytest.fixture
def log(tmp_path):
    """Writes bytes to a file, and gives its path."""

    def write(data):
        (tmp_path / "log").write_bytes(data)
        return tmp_path / "log"

    return write


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        return str(tmp_path / "depot.sqlite")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=program("chromium"), args=["--disable-gpu", "--disable-quic", *quiet]
        )


@pytest.fixture
def page(browser):
    """The test fails if any of its `errors` is left."""
    with browser.new_context() as context:
        page = context.new_page()
        page.errors = errors = []
        page.on("console", lambda said: said.type == "error" and errors.append(said.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        yield page
        assert errors == []
