"""The JSON Schemas of the manual: `python -m depot.ingest.schemas docs/schemas` writes them."""

import json
import sys
from pathlib import Path
from typing import Any

from depot.ingest.shapes import KINDS, shape_of


def schema_text(kind: str) -> str:
    """A line for each field."""
    schema = shape_of(kind).model_json_schema()
    fields = {name: _plain(each) for name, each in schema["properties"].items()}
    required = schema["required"]
    if kind == "state":  # The depot's own belong to no stream.
        fields["passes"] = {"type": "integer"}
        required = [name for name in required if name not in ("stream", "seq")]
    lines = ",\n".join(f'    "{name}": {json.dumps(each)}' for name, each in fields.items())
    return (
        '{\n  "$schema": "https://json-schema.org/draft/2020-12/schema",\n'
        f'  "title": "railmon {kind} record",\n  "type": "object",\n'
        f'  "required": {json.dumps(required)},\n  "properties": {{\n{lines}\n  }}\n}}\n'
    )


def _plain(field: dict[str, Any]) -> dict[str, Any]:
    own, *null = field.get("anyOf", [field])
    kept = {
        k: v for k, v in own.items() if k not in ("title", "default") and v not in (1e30, -1e30)
    }
    if "items" in kept:
        kept["items"] = _plain(kept["items"])
    return kept | ({"type": [kept["type"], "null"]} if null else {})


if __name__ == "__main__":
    for each in KINDS:
        Path(sys.argv[1], f"{each}.json").write_text(schema_text(each), encoding="utf-8")
