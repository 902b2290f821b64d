"""deploy/install.sh, always into a scratch root."""

import fcntl
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.programs import program, railmon, wait_until

CHECKOUT = Path(__file__).parents[2]

# Logs what would be done to the machine. The service runs, and restarts unless told otherwise.
PRETEND_HOST = """
source "$1"
shift
on_host() {
  echo "$*" >>"$root/../host.log"
  case $* in
    "systemctl is-active"*) echo active ;;
    "systemctl restart"*) ! "$launcher" --version | grep -q "${FAILS_TO_START:-none}" ;;
  esac
}
main "$@"
"""

MINIATURE_PROJECT = """
[project]
name = "railmon"
dynamic = ["version"]
scripts.railmon = "railmon.cli:main"
[tool.hatch]
version.path = "railmon/__init__.py"
build.targets.wheel.packages = ["railmon", "drivers", "edge"]
"""

MINIATURE = {
    "pyproject.toml": MINIATURE_PROJECT,
    "deploy/requirements.txt": "",
    "deploy/one-sensor.toml": "",
    "railmon/cli.py": "import railmon\ndef main(): print('railmon', railmon.__version__)",
    "drivers/interface.py": "class InputError(Exception): pass",
    "edge/config.py": "def load_config(path): pass",
}


class Machine:
    """A copy of the checkout, and a root to install it into."""

    def __init__(self, folder):
        self.checkout, self.root = folder / "a checkout", folder / "root"
        self.config = self.root / "etc/railmon/railmon.toml"
        self.unit = self.root / "etc/systemd/system/railmon.service"
        self.state = self.root / "var/lib/railmon"
        self.command = [self.root / "usr/local/bin/railmon"]
        shutil.copytree(CHECKOUT, self.checkout, ignore=shutil.ignore_patterns(".*", "__pycache__"))

    def start(self, *arguments, host=None, **environment):
        shell = ["bash", "-c", host, "bash"] if host else []
        # Compiling scipy's bytecode would double the time. pip reads this setting inverted.
        settings = {"PYTHON": sys.executable, "PIP_NO_COMPILE": "0", **environment}
        return subprocess.Popen(
            [*shell, self.checkout / "deploy/install.sh", "--root", self.root, *arguments],
            env={**os.environ, **settings},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            umask=0o077,
            start_new_session=True,
        )

    def install(self, *arguments, expect=0, **options):
        with self.start(*arguments, **options) as installer:
            output = installer.communicate()[0]
        assert installer.returncode == expect, output
        return output

    def offer(self, version):
        (self.checkout / "railmon/__init__.py").write_text(f'__version__ = "{version}"\n')
        with (self.checkout / "systemd/railmon.service").open("a") as unit:
            unit.write(f"# {version}\n")

    def version(self):
        return railmon("--version", command=self.command).stdout.split()[1]

    def releases(self):
        return list(self.root.glob("opt/railmon/releases/*"))

    def files(self):
        return {
            path: (path.lstat().st_ino, path.lstat().st_ctime_ns)
            for path in self.root.rglob("*")
            if (path.is_symlink() or path.is_file()) and path.suffix != ".pyc"
        }


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_shellcheck_finds_nothing():
    scripts = "deploy/install.sh", ".ci/run", "tests/arm64-smoke.sh"
    subprocess.run([program("shellcheck"), *scripts], cwd=CHECKOUT, check=True)


@pytest.mark.timeout(480)
def test_install_repeat_and_uninstall(machine, tmp_path):
    assert "railmon doctor" in machine.install()
    assert machine.config.read_text() == (CHECKOUT / "deploy/one-sensor.toml").read_text()
    assert machine.config.stat().st_mode & 0o777 == 0o640
    assert machine.unit.is_file()
    assert (machine.root / "etc/udev/rules.d/99-railmon.rules").is_file()
    assert all(path.stat().st_mode & 0o004 for path in (machine.root / "opt").rglob("*"))
    log = tmp_path / "run.csv"
    railmon("simulate", "--duration", 1, "--out", log, command=machine.command, cwd=tmp_path)
    assert log.stat().st_size
    assert ".[all]" in railmon("demo", expect=2, command=machine.command, cwd=tmp_path).stderr

    machine.config.write_text("# mine\n")
    (machine.state / "records").touch()
    before = machine.files()
    machine.install(PIP_NO_INDEX="1")
    assert machine.files() == before

    machine.install("--uninstall")
    assert machine.files().keys() == {machine.config, machine.state / "records"}
    machine.install("--uninstall", "--purge")
    assert not machine.files()


@pytest.mark.timeout(480)
def test_only_a_working_upgrade_replaces_the_old_version(machine, tmp_path):
    # So many builds of the real package would take minutes.
    for name, text in MINIATURE.items():
        (machine.checkout / name).write_text(text)
    machine.offer("1.0")
    machine.install()
    machine.config.write_text("# mine\n")
    (machine.state / "records").touch()
    (machine.root / "opt/railmon/extra").mkdir()
    (machine.root / "opt/railmon/extra/added.py").touch()
    before = machine.files()

    machine.offer("2.0")
    pins = machine.checkout / "deploy/requirements-build.txt"
    pins.write_text("--no-index\nhatchling==0\n")
    assert "not installed" in machine.install(expect=1)
    assert machine.files() == before
    shutil.copy(CHECKOUT / "deploy" / pins.name, pins)

    loader = machine.checkout / "edge/config.py"
    loader.write_text(
        "from drivers.interface import InputError\n"
        "def load_config(path): raise InputError('unknown key')"
    )
    assert "unknown key" in machine.install(expect=1)
    assert machine.files() == before
    loader.write_text(MINIATURE["edge/config.py"])

    assert "old one is back" in machine.install(expect=1, host=PRETEND_HOST, FAILS_TO_START="2.0")
    assert machine.version() == "1.0"
    assert machine.unit.read_text().endswith("# 1.0\n")

    with machine.start() as installer:
        wait_until(lambda: len(list(machine.root.glob("opt/railmon/releases/*/bin/pip"))) == 2)
        os.killpg(installer.pid, signal.SIGKILL)
    assert machine.version() == "1.0"

    host_log = tmp_path / "host.log"
    host_log.unlink()
    machine.install(host=PRETEND_HOST)
    machine.install(host=PRETEND_HOST)
    assert host_log.read_text().count("systemctl restart") == 1
    assert machine.version() == "2.0"
    assert machine.unit.read_text().endswith("# 2.0\n")
    (release,) = machine.releases()
    subprocess.run([release / "bin/python", "-c", "import added"], check=True)
    for path in machine.config, machine.state / "records":
        assert machine.files()[path] == before[path]


@pytest.mark.parametrize(("facts", "reason"), [("32 3 11", "32-bit"), ("64 3 9", "Python 3.9")])
def test_an_unfit_system_is_refused_untouched(machine, tmp_path, facts, reason):
    python = tmp_path / "python"
    python.write_text(f"#!/bin/sh\necho {facts}\n")
    python.chmod(0o755)
    assert reason in machine.install(expect=2, PYTHON=str(python))
    assert not machine.root.exists()


@pytest.mark.parametrize("argument", ["--purge", "--instal", "--root"])
def test_wrong_arguments_are_refused(machine, argument):
    assert argument in machine.install(argument, expect=2)
    assert not machine.root.exists()


def test_two_installers_do_not_run_at_once(machine):
    (machine.root / "opt/railmon").mkdir(parents=True)
    held = os.open(machine.root / "opt/railmon", os.O_RDONLY)
    fcntl.flock(held, fcntl.LOCK_EX)
    assert "in progress" in machine.install(expect=2)
    os.close(held)
