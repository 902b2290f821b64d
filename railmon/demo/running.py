"""Starts the depot, fills in its past, opens the page and runs the trains."""

import asyncio
import tempfile
import threading
import time
import webbrowser
from pathlib import Path

from depot.service import Depot, opened
from depot.settings import DepotConfig
from drivers.files.fusion_model import model_text
from drivers.simulation.instruments import simulated_line
from drivers.simulation.scenario import DeadSensor, Dip, Leg, RideFault, Scenario, Tunnel
from edge.config import Config, UnitSettings
from edge.link import connect
from edge.messages import TOPIC_ROOT, topic_of
from edge.shutdown import Shutdown
from edge.tasks import together, until_one_ends
from edge.unit import run_unit
from pipelines.references import References
from pipelines.settings import RideSettings
from railmon import __version__
from railmon.demo import history
from railmon.demo.console import show_until_offline

NOTICE = "Everything on this page is simulated."
LINE_M = 12_000.0
TUNNEL = Tunnel(start_m=2000, length_m=600)
DIP = Dip(at_m=4050, depth_mm=14)
DEAD_SENSOR = DeadSensor(channel="bogie_left_z", start_s=180, duration_s=30)
RIDE_FAULT = RideFault(start_s=420)
# Out, a stop, and back in reverse, so that the train stays on the line.
_OUT = (
    Leg(speed_mps=30, duration_s=200),
    Leg(speed_mps=26, duration_s=160),
    Leg(speed_mps=0, duration_s=50),
)
_BACK = tuple(each.model_copy(update={"speed_mps": -each.speed_mps}) for each in _OUT)
_USUAL = Scenario(rate_hz=250, legs=_OUT + _BACK, start_m=800, tunnels=(TUNNEL,), dips=(DIP,))
FAST = _USUAL.model_copy(
    update={"pace": 20, "dead_sensors": (DEAD_SENSOR,), "ride_faults": (RIDE_FAULT,)}
)
SCENARIOS = (
    _USUAL.model_copy(update={"seed": 1, "start_m": 3000}),
    _USUAL.model_copy(update={"seed": 2, "start_m": 11_000, "turned": True}),
    FAST,
)


async def demonstrate(duration_s: float | None, port: int | None, browse: bool) -> None:
    with Shutdown() as shutdown, tempfile.TemporaryDirectory(prefix="railmon-demo-") as folder:
        past = await asyncio.to_thread(history.simulated_past, time.time())
        config = await asyncio.to_thread(_configured, Path(folder), past, port)
        async with opened(config, NOTICE, history.LAYOUT) as depot:
            await asyncio.to_thread(history.store_past, depot.site.database, past)
            print(
                f"Dashboard: {depot.url}\nBroker: {depot.site.subscriber.broker}, topics "
                f"{TOPIC_ROOT}/#. Ctrl-C stops.\nIn the past year, see segment {history.WORSENING} "
                f"worsen, and train {history.TRAINS[1]} develop a fault.\n"
                f"Train {history.TRAINS[2]} now runs at {FAST.pace:g} times real time. "
                f"Watch for a tunnel from {TUNNEL.start_m / 1000:g} km,\n"
                f"a dip at {DIP.at_m / 1000:g} km, "
                f"a sensor that sticks at {DEAD_SENSOR.start_s:g} s, "
                "and air springs that go "
                f"flat at {RIDE_FAULT.start_s:g} s.\n",
                flush=True,
            )
            if browse:  # A browser in the terminal would not return.
                threading.Thread(target=webbrowser.open, args=[depot.url], daemon=True).start()
            await until_one_ends(depot.run(), _trains(depot, past, shutdown, duration_s))


def _configured(folder: Path, past: history.Past, port: int | None) -> DepotConfig:
    (folder / "model.json").write_text(model_text(past.model))
    own = {
        "database": str(folder / "depot.sqlite"),
        "listen": f"127.0.0.1:{port or 0}",
        "broker_port": 0,
    }
    return DepotConfig.model_validate(
        {"depot": own, "fusion": {"model": str(folder / "model.json")}}
    )


async def _trains(
    depot: Depot, past: history.Past, shutdown: Shutdown, duration_s: float | None
) -> None:
    broker, references = depot.site.subscriber.broker, References([simulated_line(LINE_M)])

    async def train(name: str, scenario: Scenario) -> None:
        # Short windows, so that the detector has learnt the healthy ride within half a minute.
        ride = RideSettings(window_s=5 if scenario is FAST else 100)
        config = Config(unit=UnitSettings(name=name), ride=ride, simulation=scenario)
        own_s = duration_s and duration_s * scenario.pace / FAST.pace
        await run_unit(config, broker, __version__, None, None, own_s, shutdown, references)

    await depot.site.subscriber.connected.wait()
    async with connect(broker, "railmon-demo-viewer") as link:
        await link.subscribe(f"{topic_of(history.TRAINS[2])}/#")
        await together(
            *map(train, history.TRAINS, SCENARIOS),
            show_until_offline(link, history.TRAINS[2], depot.url),
            asyncio.to_thread(history.store_assets, depot.site.database, past.now_s),
        )
