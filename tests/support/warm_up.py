"""Fills the caches of compiled loops and bytecode, which each test process would fill anew."""

import sys
import tempfile
from pathlib import Path

import pytest
from typer.testing import CliRunner

from pipelines.fusion.filter import DEFAULT_MODEL
from pipelines.fusion.segments import SegmentStates
from railmon.cli import app
from railmon.demo import running  # noqa: F401  (It brings in the depot.)

with tempfile.TemporaryDirectory() as folder:
    log = str(Path(folder, "run.csv"))
    for command in ["simulate", "--duration", "30", "--out", log], ["replay", log]:
        CliRunner().invoke(app, command, catch_exceptions=False)
SegmentStates(DEFAULT_MODEL).warm_up()
sys.exit(pytest.main(["--collect-only", "-qqqq"]))
