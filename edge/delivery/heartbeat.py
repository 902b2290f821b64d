"""The records that describe the present and are not stored: `live`, `status` and `gone`."""

from dataclasses import dataclass
from typing import Literal

from edge.messages import Origin, Record, rfc3339, tidied, tidy
from edge.vitals import Vitals
from pipelines.results import Flag

Source = Literal["sensors", "simulation", "replay"]


@dataclass(frozen=True)
class Heartbeat:
    origin: Origin
    version: str
    source: Source
    sensors: int

    def live(self, vitals: Vitals) -> Record:
        now, ride = vitals.snapshot, vitals.snapshot.ride
        values = {
            "lat": now.lat,
            "lon": now.lon,
            "speed_mps": now.speed_mps,
            "sperling_vertical": ride.sperling_vertical if ride else None,
            "sperling_lateral": ride.sperling_lateral if ride else None,
        }
        lacking = {
            Flag.NO_POSITION: now.lat is None,
            Flag.NO_SPEED: now.speed_mps is None,
            Flag.NOT_OBSERVED: None in (values["sperling_vertical"], values["sperling_lateral"]),
        }
        flags = [str(flag) for flag, holds in lacking.items() if holds]
        return self._header("live", vitals, flags) | tidied(values)

    def status(self, vitals: Vitals, online: bool) -> Record:
        now, delivery = vitals.snapshot, vitals.delivery
        return self._header("status", vitals, ["disk_problem"] if vitals.disk_problems else []) | {
            "online": online,
            "version": self.version,
            "source": self.source,
            "sensors": self.sensors,
            "sensors_ok": self.sensors - len(now.failed_sensors),
            "sensors_failed": list(now.failed_sensors),
            "lost_samples": now.lost_samples,
            "overflows": now.overflows,
            "backlog": delivery.backlog,
            "dropped": delivery.dropped,
            "last_seq": delivery.last_seq,
            "disk_problem": " ".join(vitals.disk_problems.values()) or None,
            "damaged_files": vitals.damaged_files,
        }

    def last_will(self) -> Record:
        """The broker sends this at some later time, so it can say nothing of how things stand."""
        return (
            dict.fromkeys(self.status(Vitals(), False))
            | self.origin.header("status")
            | {"flags": ["last_will"], "online": False, "version": self.version}
        )

    def gone(self, vitals: Vitals, stream: str, first_seq: int, last_seq: int) -> Record:
        lost = {"stream": stream, "first_seq": first_seq, "last_seq": last_seq}
        return self._header("gone", vitals, []) | lost

    def _header(self, kind: str, vitals: Vitals, flags: list[str]) -> Record:
        elapsed_s = vitals.snapshot.elapsed_s
        return self.origin.header(kind) | {
            "time": rfc3339(vitals.start_unix_s, elapsed_s),
            "elapsed_s": tidy("elapsed_s", elapsed_s),
            "flags": flags,
        }
