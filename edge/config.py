"""The configuration file."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from drivers.files.matrices import read_matrices
from drivers.files.toml import read_toml, validated
from drivers.gps.settings import GpsSettings
from drivers.hardware.settings import SensorSettings, check_together
from drivers.simulation.scenario import Scenario
from edge.delivery.spool import OutboxSettings
from edge.metrics import MetricsSettings
from edge.mqtt_settings import FILE_SETTINGS, MqttSettings
from edge.recorder import RecorderSettings
from edge.references import FILE_KEYS
from pipelines.analysis import AnalysisSettings
from pipelines.settings import Table

PATH_KEYS = {
    "unit": ("state_dir",),
    "mqtt": FILE_SETTINGS,
    "simulation": ("profile",),
    **FILE_KEYS,
}


class UnitSettings(Table):
    name: str | None = Field(default=None, min_length=1, max_length=100)
    state_dir: Path = Path("/var/lib/railmon")


class Config(AnalysisSettings):
    unit: UnitSettings = UnitSettings()
    mqtt: MqttSettings = MqttSettings()
    metrics: MetricsSettings = MetricsSettings()
    outbox: OutboxSettings = OutboxSettings()
    recorder: RecorderSettings = RecorderSettings()
    sensors: Annotated[tuple[SensorSettings, ...], AfterValidator(check_together)] = ()
    gps: GpsSettings | None = None
    simulation: Scenario | None = None

    @property
    def analysis(self) -> AnalysisSettings:
        """Unless it is given, the noise that limits roughness is the axle-box sensors' own."""
        tables = {name: getattr(self, name) for name in AnalysisSettings.model_fields}
        noises = [each.noise_ug_per_sqrt_hz for each in self.sensors if "axle" in each.position]
        given = "noise_ug_per_sqrt_hz" in self.roughness.model_fields_set
        if noises and not given and not self.simulation:
            tables["roughness"] = self.roughness.model_copy(
                update={"noise_ug_per_sqrt_hz": max(noises)}
            )
        return AnalysisSettings(**tables)


def load_config(path: Path | None) -> Config:
    if path is None:
        return Config()
    tables = read_toml(path, PATH_KEYS)
    vehicle = tables.get("vehicle")
    model = vehicle.get("state_space") if isinstance(vehicle, dict) else None
    if isinstance(model, dict) and isinstance(model.get("file"), str):
        model |= read_matrices(path.absolute().parent / model["file"])
    return validated(Config, tables, str(path))
