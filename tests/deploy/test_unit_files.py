"""The systemd unit and the udev rule, as far as they can be checked without running either."""

import os
import re
import shlex
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.programs import RAILMON, program, railmon

CHECKOUT = Path(__file__).parents[2]
UNIT = CHECKOUT / "systemd/railmon.service"
UNITS = sorted(UNIT.parent.glob("*.service"))


def analyze(*arguments):
    done = subprocess.run([program("systemd-analyze"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def values_of(key):
    return re.findall(rf"^{key}=(.*)$", UNIT.read_text(), re.MULTILINE)


def allowed_system_calls():
    listing = analyze("syscall-filter", "--no-pager")
    blocks = [re.sub("#.*", "", block).split() for block in listing.split("\n\n")]
    groups = {block[0]: block[1:] for block in blocks if block}

    def expanded(names):
        return set().union(*(expanded(groups[n]) if n in groups else {n} for n in names))

    allowed = set()
    for line in values_of("SystemCallFilter"):
        calls = expanded(line.lstrip("~").split())
        allowed = allowed - calls if line.startswith("~") else allowed | calls
    return allowed


@pytest.mark.parametrize("unit", UNITS, ids=lambda path: path.name)
def test_systemd_accepts_the_unit(unit, tmp_path):
    # systemd insists that the program exists.
    copy = tmp_path / unit.name
    copy.write_text(re.sub(r"/opt/\S+/bin/railmon", sys.executable, unit.read_text()))
    analyze("verify", "--recursive-errors=no", copy)


@pytest.mark.parametrize("unit", UNITS, ids=lambda path: path.name)
def test_the_exposure_is_at_most_3(unit):
    analyze("security", "--offline=true", "--threshold=30", unit)


def test_the_sandbox_allows_what_the_service_calls(mosquitto, tmp_path):
    allowed = allowed_system_calls()
    config, trace = tmp_path / "railmon.toml", tmp_path / "trace"
    config.write_text(
        f'[unit]\nname = "traced"\nstate_dir = "{tmp_path}"\n'
        f'[mqtt]\nurl = "{mosquitto.url}"\n[simulation]\npace = 20\n'
    )
    traced = [program("strace"), "--follow-forks", "--output", trace, *RAILMON]
    railmon("run", "--config", config, "--duration", 20, command=traced)
    calls = set(re.findall(r"^\d+ +(\w+)\(", trace.read_text(), re.MULTILINE))
    families = set(re.findall(r" socket(?:pair)?\((AF_\w+)", trace.read_text()))
    assert "connect" in calls
    # SQLite hands its journal to the database's owner, but only when it runs as root.
    assert calls - allowed <= ({"fchown"} if os.geteuid() == 0 else set())
    assert "sched_setscheduler" in allowed
    assert families <= set(values_of("RestrictAddressFamilies")[0].split())


def test_the_udev_rule_opens_only_a_sensors_settings(tmp_path):
    before = {
        "buffer/enable": 0o644,
        "scan_elements/in_accel_z_en": 0o644,
        "name": 0o444,
        "uevent": 0o644,
        "power/control": 0o644,
    }
    for name, mode in before.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
        (tmp_path / name).chmod(mode)
    (command,) = re.findall(r'RUN\+="(.*)"', (CHECKOUT / "deploy/99-railmon.rules").read_text())
    here = {"/sys%p": tmp_path, "railmon": str(os.getgid())}
    subprocess.run([here.get(word, word) for word in shlex.split(command)], check=True)
    opened = [name for name in before if (tmp_path / name).stat().st_mode & stat.S_IWGRP]
    assert opened == ["buffer/enable", "scan_elements/in_accel_z_en"]
