"""Installed as users do, away from the checkout, with only the unit's dependencies."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.programs import program, railmon

CHECKOUT = Path(__file__).parents[2]
PACKAGES = "railmon", "pipelines", "drivers", "edge", "depot"


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def wheel(folder):
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=CHECKOUT)
    return next(folder.glob("*.whl"))


def git_url(folder):
    git = program("git")
    shutil.copytree(CHECKOUT, folder, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for arguments in ["init"], ["add", "."], [*author, "commit", "-m", "Test"]:
        run(git, *arguments, cwd=folder)
    return f"git+{folder.as_uri()}"


def files_in(environment):
    (site,) = environment.glob("lib/python*/site-packages")
    paths = (path for package in PACKAGES for path in (site / package).rglob("*"))
    return {str(path.relative_to(site)): path.read_bytes() for path in paths if is_source(path)}


def is_source(path):
    return path.is_file() and "__pycache__" not in path.parts


@pytest.mark.timeout(480)
def test_a_copy_from_a_wheel_or_from_git_is_whole_and_replays_a_log(simulated_log, tmp_path):
    environment = tmp_path / "env"
    run(sys.executable, "-m", "venv", environment)
    install = environment / "bin/pip", "install", "--no-compile"
    run(*install, wheel(tmp_path / "wheel"))
    from_wheel = files_in(environment)
    ours = (path for package in PACKAGES for path in (CHECKOUT / package).rglob("*"))
    assert from_wheel.keys() == {str(p.relative_to(CHECKOUT)) for p in ours if is_source(p)}
    run(*install, "--force-reinstall", "--no-deps", git_url(tmp_path / "git"))
    assert files_in(environment) == from_wheel

    installed = {"command": [environment / "bin/railmon"], "cwd": tmp_path}
    summary = railmon("replay", simulated_log, **installed).stdout
    assert summary == railmon("replay", simulated_log).stdout
    assert "roughness: 32" in summary
    assert ".[all]" in railmon("demo", expect=2, **installed).stderr
