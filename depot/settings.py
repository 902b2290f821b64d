"""The depot's configuration file."""

import ipaddress
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from drivers.files.toml import read_toml
from edge.mqtt_settings import FILE_SETTINGS, MqttSettings
from pipelines.fusion.settings import FusionSettings
from pipelines.settings import Positive, Table

PATH_KEYS = {
    "depot": ("cert_file", "key_file", "circuit_layout"),
    "mqtt": FILE_SETTINGS,
    "fusion": ("model", "inspections"),
}
# The name under which the depot publishes. No unit may have it.
FLEET = "fleet"


def host_and_port(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port is not None and not parts.path:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ValueError("an address has the form HOST:PORT, as in 127.0.0.1:8080 or [::]:8080")


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _address(text: str) -> str:
    host_and_port(text)
    return text


class ServiceSettings(Table):
    model_config = ConfigDict(hide_input_in_errors=True)

    database: str = Field(default="railmon-depot.sqlite", min_length=1, repr=False)
    listen: Annotated[str, AfterValidator(_address)] = "127.0.0.1:8080"
    require_login: bool = False
    cert_file: Path | None = None
    key_file: Path | None = None
    broker_port: int | None = Field(default=None, ge=0, le=65_535)
    share_group: str | None = Field(default=None, pattern=r"^[\w-]{1,64}$")
    retention_days: Positive | None = None
    tiles_url: str | None = Field(default=None, pattern=r"^https?://[\w.:-]+/\S*\{z\}\S*$")
    tiles_credit: str = ""
    home_assistant: bool = False
    circuit_layout: Path | None = None

    @property
    def needs_login(self) -> bool:
        return self.require_login or not is_loopback(host_and_port(self.listen)[0])


class DepotConfig(Table):
    depot: ServiceSettings = ServiceSettings()
    mqtt: MqttSettings | None = None
    fusion: FusionSettings = FusionSettings()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.depot.share_group and not self.mqtt:
            raise ValueError(
                "depot.share_group needs a broker of its own: give mqtt.url or --broker"
            )
        if self.depot.key_file and not self.depot.cert_file:
            raise ValueError("depot.key_file needs cert_file, the certificate of that key")
        return self


def depot_tables(path: Path | None) -> dict[str, object]:
    tables = read_toml(path, PATH_KEYS) if path else {}
    own = tables.get("depot")
    if path and isinstance(own, dict) and "://" not in str(own.get("database", "://")):
        own["database"] = str(path.absolute().parent / str(own["database"]))
    return tables
