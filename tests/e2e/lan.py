"""A home network of its own: namespaces joined by a bridge, with no way out. Multicast runs nowhere else."""

import contextlib
import os
import subprocess
import uuid

import pytest
from harness import ENV


def ip(command):
    subprocess.run(["ip", *command.split()], check=True, capture_output=True)


class Lan:
    def __init__(self):
        self.prefix, self.names, self.processes = f"semcast-{uuid.uuid4().hex[:6]}", [], []
        self.switch = self.namespace("switch")
        ip(f"-n {self.switch} link add bridge up type bridge mcast_snooping 0")

    def namespace(self, name):
        ip(f"netns add {self.prefix}-{name}")
        self.names.append(f"{self.prefix}-{name}")
        ip(f"-n {self.names[-1]} link set lo up")
        return self.names[-1]

    def host(self, number):
        """The command prefix that runs a program at 10.44.0.NUMBER."""
        name = self.namespace(number)
        ip(f"-n {self.switch} link add port{number} up master bridge type veth peer eth0 netns {name}")
        ip(f"-n {name} address add 10.44.0.{number}/24 dev eth0")
        ip(f"-n {name} link set eth0 up")
        ip(f"-n {name} route add 224.0.0.0/4 dev eth0")
        return ["ip", "netns", "exec", name]

    def unplug(self, number):
        ip(f"-n {self.switch} link delete port{number}")

    def start(self, host, *command, env=None, **options):
        command = [*host, *map(str, command)]
        self.processes.append(subprocess.Popen(command, env=ENV | (env or {}), text=True, **options))
        return self.processes[-1]

    def run(self, host, *command, env=None):
        process = self.start(host, *command, env=env, stdout=subprocess.PIPE)
        output = process.communicate(timeout=60)[0]
        assert process.returncode == 0
        return output

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()
        for name in self.names:
            with contextlib.suppress(subprocess.CalledProcessError):
                ip(f"netns delete {name}")


@pytest.fixture
def lan():
    try:
        network = Lan()
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"network namespaces need root and iproute2 (this is user {os.getuid()})")
    yield network
    network.close()
