"""Whether each bus can carry what its sensors put on it."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from drivers.hardware.parts import PARTS
from drivers.hardware.settings import SensorSettings

# Beyond this, a FIFO that has fallen behind cannot catch up.
MAX_LOAD = 0.6
DEFAULT_I2C_HZ = 100_000
DEFAULT_SPI_HZ = 4_000_000
SLOWEST_POLL_S = 0.025
# A poll asks for the status and the level, and then starts a burst.
TRANSFERS_PER_POLL = 3
STATUS_BYTES = 3


def poll_s(sensor: SensorSettings) -> float:
    """A quarter of the time that the FIFO takes to fill."""
    part = PARTS.get(sensor.part)
    return min(part.fifo_samples / sensor.rate_hz / 4, SLOWEST_POLL_S) if part else SLOWEST_POLL_S


def clock_hz(sensor: SensorSettings, root: Path = Path("/")) -> int:
    """A program sets the SPI clock. The I²C clock is set at boot, and the device tree has it."""
    if sensor.bus_hz or sensor.on_spi:
        return sensor.bus_hz or DEFAULT_SPI_HZ
    try:
        node = root / "sys/bus/i2c/devices" / sensor.bus.name / "of_node/clock-frequency"
        return int.from_bytes(node.read_bytes(), "big") or DEFAULT_I2C_HZ
    except OSError:
        return DEFAULT_I2C_HZ


@dataclass(frozen=True)
class BusLoad:
    bus: str
    share: float
    arithmetic: str
    objection: str | None
    """Why the bus cannot be used like this, with the mend."""


def bus_loads(sensors: tuple[SensorSettings, ...], root: Path = Path("/")) -> list[BusLoad]:
    buses: dict[str, list[SensorSettings]] = defaultdict(list)
    for sensor in sensors:
        if sensor.part in PARTS:  # The chip selects of spidev0.0 and spidev0.1 share their wires.
            buses[str(sensor.bus.with_suffix("") if sensor.on_spi else sensor.bus)].append(sensor)
    analogue = any(each.part == "mcc118" for each in sensors)
    loads = []
    for bus, sharing in buses.items():
        shares, sums = zip(*(_load(each, clock_hz(each, root)) for each in sharing), strict=True)
        arithmetic = "; ".join(sums)
        if len(sharing) > 1:
            arithmetic += f"; together {sum(shares):.0%}"
        loads.append(
            BusLoad(bus, sum(shares), arithmetic, _objection(sharing, sum(shares), analogue))
        )
    return loads


def _load(sensor: SensorSettings, bus_hz: int) -> tuple[float, str]:
    part = PARTS[sensor.part]
    # On I²C a byte takes nine clocks, and a read sends the address twice besides the register.
    clocks, addressing = (9, 3) if sensor.on_i2c else (8, 1)
    sample_bytes = part.bytes_per_sample + addressing * part.transfer_per_sample
    poll_bytes = round((TRANSFERS_PER_POLL * addressing + STATUS_BYTES) / poll_s(sensor))
    share = (sensor.rate_hz * sample_bytes + poll_bytes) * clocks / bus_hz
    return share, (
        f"{sensor.position}: ({sensor.rate_hz} Hz × {sample_bytes} bytes + {poll_bytes} bytes/s of "
        f"polling) × {clocks} clocks / {bus_hz} Hz = {share:.0%}"
    )


def _objection(sharing: list[SensorSettings], share: float, analogue_board: bool) -> str | None:
    on_i2c = sharing[0].on_i2c
    if share > MAX_LOAD:
        mend = "raise bus_hz"
        if on_i2c:
            mend = "use SPI, or set dtparam=i2c_arm_baudrate=400000 in config.txt if it is lower"
        return f"The most it can carry safely is {MAX_LOAD:.0%}. Lower rate_hz, {mend}."
    for sensor in sharing:
        if on_i2c and len(sharing) > 1 and PARTS[sensor.part].needs_own_i2c_bus:
            return (
                f"An {sensor.part} answers to its address even inside other chips' data. Give it "
                "a bus of its own, or use SPI."
            )
    if analogue_board and sharing[0].bus.name.startswith("spidev0."):
        return "The MCC 118 takes SPI bus 0 for itself. Move the other sensors to another bus."
    return None
