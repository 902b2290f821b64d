"""A real Mosquitto on loopback, its own subscriber, and a proxy that can be cut."""

import contextlib
import json
import socket
import subprocess
import threading
from typing import NamedTuple

from tests.support.programs import program, wait_until

LOOPBACK = "127.0.0.1"


def free_port():
    with socket.create_server((LOOPBACK, 0)) as probe:
        return probe.getsockname()[1]


class Heard(NamedTuple):
    topic: str
    qos: int
    retained: bool
    payload: str

    @property
    def record(self):
        return json.loads(self.payload)


class Mosquitto(contextlib.ExitStack):
    def __init__(self, folder, settings="allow_anonymous true"):
        super().__init__()
        self.port = free_port()
        self.url = f"mqtt://{LOOPBACK}:{self.port}"
        config = folder / "mosquitto.conf"
        config.write_text(f"listener {self.port} {LOOPBACK}\nmax_queued_messages 0\n{settings}\n")
        self._config = config
        self.start()

    def start(self):
        self._server = self._start(
            [program("mosquitto"), "-c", self._config], stderr=subprocess.DEVNULL
        )
        wait_until(self._listening)

    def kill(self):
        self._server.kill()
        self._server.wait()

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, self.port)) == 0

    def _start(self, command, **options):
        process = self.enter_context(subprocess.Popen(command, **options))
        self.callback(process.kill)
        return process

    def subscribe(self):
        """A list that fills with what mosquitto_sub hears; it already holds the retained ones."""
        address = ["-h", LOOPBACK, "-p", str(self.port), "-q", "1"]
        subprocess.run(
            [program("mosquitto_pub"), *address, "-t", "ready", "-m", "1", "-r"], check=True
        )
        topics = ["-t", "railmon/#", "-t", "ready", "-F", "%t\t%q\t%r\t%p"]
        process = self._start(
            [program("mosquitto_sub"), *address, *topics], stdout=subprocess.PIPE, text=True
        )
        heard, ready = [], threading.Event()

        def listen():
            with contextlib.suppress(ValueError):
                for line in process.stdout:
                    topic, qos, retained, payload = line.rstrip("\n").split("\t")
                    if topic == "ready":
                        ready.set()
                    else:
                        heard.append(Heard(topic, int(qos), retained == "1", payload))

        threading.Thread(target=listen, daemon=True).start()
        wait_until(ready.is_set)
        return heard


class Proxy(contextlib.AbstractContextManager):
    def __init__(self, target_port):
        self.open = True
        self._target = LOOPBACK, target_port
        self._listener = socket.create_server((LOOPBACK, 0))
        self._sockets = []
        self._stalled = set()
        self.carried = 0
        self.url = f"mqtt://{LOOPBACK}:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def stall(self):
        """The present connections stay open and carry nothing, as in a tunnel."""
        self._stalled |= set(self._sockets)

    def cut(self):
        self.open = False
        while self._sockets:
            with self._sockets.pop() as each, contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def __exit__(self, *_):
        self.cut()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                if not self.open:
                    client.close()
                    continue
                server = socket.create_connection(self._target)
                self._sockets += [client, server]
                for each in client, server:
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                for pair in (client, server), (server, client):
                    threading.Thread(target=self._pump, args=pair, daemon=True).start()

    def _pump(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if source not in self._stalled:
                    self.carried += len(data)
                    sink.sendall(data)
            if source not in self._stalled:
                sink.shutdown(socket.SHUT_WR)
