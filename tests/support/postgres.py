"""A real PostgreSQL on loopback, in a folder of its own."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from itertools import count
from pathlib import Path

from tests.support.broker import LOOPBACK, free_port
from tests.support.programs import program


def _program(name):
    """Debian keeps the server's programs off the path."""
    packaged = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    return str(packaged[-1]) if packaged else program(name)


class Postgres(contextlib.ExitStack):
    def __init__(self, durable=False):
        super().__init__()
        self._port, self._numbers = free_port(), count()
        self._folder = self.enter_context(tempfile.TemporaryDirectory(prefix="railmon-postgres-"))
        self._user = "nobody" if os.geteuid() == 0 else None  # It refuses to run as root.
        if self._user:
            shutil.chown(self._folder, self._user)
        self._options = f"-p {self._port} -h {LOOPBACK} -k '' " + ("" if durable else "-F")
        self._run(
            "initdb",
            "--no-sync",
            "--auth=trust",
            "--username=railmon",
            "--encoding=UTF8",
            "--locale=C.UTF-8",
        )
        self.start()
        self.callback(self.stop)

    def _run(self, name, *arguments):
        command = [_program(name), "-D", f"{self._folder}/data", *arguments]
        subprocess.run(
            command, check=True, user=self._user, cwd=self._folder, stdout=subprocess.DEVNULL
        )

    def start(self):
        self._run("pg_ctl", "-w", "-l", "log", "-o", self._options, "start")

    def stop(self):
        self._run("pg_ctl", "-w", "-m", "immediate", "stop")

    def new_database(self):
        import psycopg

        name, server = (
            f"depot{next(self._numbers)}",
            f"postgresql://railmon@{LOOPBACK}:{self._port}",
        )
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"
