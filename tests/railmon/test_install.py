"""Installed as users do, from a wheel or from git."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.programs import program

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


def sources_in(folder):
    paths = (path for package in PACKAGES for path in (folder / package).rglob("*"))
    return {
        path.relative_to(folder): path.read_bytes()
        for path in paths
        if path.is_file() and "__pycache__" not in path.parts
    }


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_is_whole(tmp_path, source):
    """The installer's test runs such a copy, with only the unit's dependencies."""
    options = "--no-compile", "--no-deps", "--no-build-isolation", "--target", tmp_path / "site"
    run(sys.executable, "-m", "pip", "install", *options, source(tmp_path / "source"))
    assert sources_in(tmp_path / "site") == sources_in(CHECKOUT)
    assert (tmp_path / "site/bin/railmon").is_file()
