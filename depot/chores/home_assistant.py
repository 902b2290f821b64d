"""Announces each unit to Home Assistant, by its MQTT discovery."""

import hashlib

from edge.messages import Message, encode, topic_of

PREFIX = "homeassistant"
# Component, key, name, the kind of record, its template, and further settings.
ENTITIES: tuple[tuple[str, str, str, str, str, dict[str, object]], ...] = (
    ("binary_sensor", "online", "Online", "status", "'ON' if value_json.online else 'OFF'",
     {"device_class": "connectivity"}),
    ("sensor", "backlog", "Backlog", "status", "value_json.backlog",
     {"state_class": "measurement"}),
    ("sensor", "speed", "Speed", "live", "value_json.speed_mps",
     {"device_class": "speed", "unit_of_measurement": "m/s", "expire_after": 60}),
    ("sensor", "vertical", "Ride, vertical", "ride", "value_json.sperling_vertical",
     {"state_class": "measurement"}),
    ("sensor", "lateral", "Ride, lateral", "ride", "value_json.sperling_lateral",
     {"state_class": "measurement"}),
    ("sensor", "alarm", "Last alarm", "alarm", "value_json.message[:255]", {}),
)  # fmt: skip


def announcements(unit: str) -> list[Message]:
    # A node's id may hold few characters, and a unit's name any.
    node = f"railmon_{hashlib.sha256(unit.encode()).hexdigest()[:12]}"
    device = {"identifiers": [node], "name": unit, "manufacturer": "railmon"}
    messages = []
    for component, key, name, kind, template, further in ENTITIES:
        config = {
            "name": name,
            "unique_id": f"{node}_{key}",
            "state_topic": topic_of(unit, kind),
            "value_template": f"{{{{ {template} }}}}",
            "device": device,
        }
        topic = f"{PREFIX}/{component}/{node}/{key}/config"
        messages.append(Message(topic, encode(config | further).encode(), 1, True))
    return messages
