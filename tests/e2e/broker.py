"""Real Mosquitto. A test module gets these fixtures with `pytest_plugins = ["broker"]`."""

import getpass
import os
import queue
import shutil
import subprocess
import threading
import uuid

import pytest
from harness import PATIENCE
from paho.mqtt.client import CallbackAPIVersion, Client
from peer import Peer, free_port

MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin:/usr/local/sbin")


def certify(folder, name):
    """Makes an authority, `ca.pem`, and signs `server.pem` for a subject alternative name."""
    new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    for rest in [
        "-subj /CN=authority -keyout ca.key -out ca.pem",
        "-subj /CN=broker -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key"
        f" -addext subjectAltName={name} -addext basicConstraints=CA:FALSE",
    ]:
        subprocess.run(f"{new} {rest}".split(), cwd=folder, check=True, capture_output=True)


class Broker(Peer):
    """With `tls`, the name on its certificate, it has a second port for TLS."""

    def __init__(self, folder, login=None, tls=None, persistent=False):
        super().__init__(folder, [MOSQUITTO, "-c", "mosquitto.conf"], ready=" running")
        self.port, self.login, self.watchers = free_port(), login, []
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = [f"user {getpass.getuser()}", f"persistence {str(persistent).lower()}"]
        if login:
            subprocess.run(["mosquitto_passwd", "-c", "-b", "passwords", *login], cwd=folder, check=True)
        lines += ["password_file passwords" if login else "allow_anonymous true", f"listener {self.port} 127.0.0.1"]
        if tls:
            certify(folder, tls)
            port = free_port()
            self.tls_url, self.ca_file = f"mqtts://127.0.0.1:{port}", str(folder / "ca.pem")
            lines += [f"listener {port} 127.0.0.1", "certfile server.pem", "keyfile server.key"]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def watch(self, *topics):
        self.watchers.append(Watcher(self, topics))
        return self.watchers[-1]

    def retained(self):
        """All that a new subscriber is handed, by topic."""
        watcher, marker = self.watch("#"), f"marker/{uuid.uuid4()}"
        watcher.client.publish(marker, qos=1)
        return {one.topic: one.payload.decode() for one in watcher.through(marker) if one.retain}

    def close(self):
        for watcher in self.watchers:
            watcher.client.disconnect()
            watcher.client.loop_stop()
        super().close()


class Watcher:
    def __init__(self, broker, topics):
        self.messages, subscribed = queue.Queue(), threading.Event()
        self.client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        self.client.on_message = lambda _client, _data, message: self.messages.put(message)
        self.client.on_subscribe = lambda *_: subscribed.set()
        if broker.login:
            self.client.username_pw_set(*broker.login)
        self.client.connect("127.0.0.1", broker.port)
        self.client.subscribe([(topic, 1) for topic in topics])
        self.client.loop_start()
        assert subscribed.wait(PATIENCE)

    def next(self):
        return self.messages.get(timeout=PATIENCE)

    def through(self, ending):
        """The messages up to the first whose topic ends so."""
        messages = [self.next()]
        while not messages[-1].topic.endswith(ending):
            messages.append(self.next())
        return messages


@pytest.fixture
def mosquitto(tmp_path):
    """Makes brokers, which are not yet started."""
    if not MOSQUITTO:
        pytest.skip("mosquitto is not installed")
    made = []

    def make(**options):
        made.append(Broker(tmp_path / f"broker{len(made)}", **options))
        return made[-1]

    yield make
    for one in made:
        one.close()


@pytest.fixture
def broker(mosquitto):
    return mosquitto().start()
