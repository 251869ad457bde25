"""A device that the gateway dials, written from docs/devices.md. As a program, it also advertises itself."""

import contextlib
import hmac
import json
import queue
import secrets
import socket
import sys
import threading
from pathlib import Path

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve
from zeroconf import ServiceInfo, Zeroconf


class Robot:
    def __init__(self, memory, address=("127.0.0.1", 0), reads=True, checks_gateway=True):
        self.memory, self.reads, self.checks_gateway = memory, reads, checks_gateway
        self.frames, self.ending = queue.Queue(), threading.Event()
        self.server = serve(self.attend, *address, max_queue=1, close_timeout=0.1)
        self.address = self.server.socket.getsockname()
        self.url = "ws://{}:{}/".format(*self.address)
        threading.Thread(target=self.server.serve_forever, daemon=True).start()

    def attend(self, link):
        with contextlib.suppress(ConnectionClosed):
            self.link, opening = link, json.loads(link.recv())
            if opening["type"] == "pair":
                self.memory.write_text(opening["secret"])
                return link.send(json.dumps({"type": "paired", "name": "robot"}))
            nonce, secret = secrets.token_hex(16), self.memory.read_bytes() if self.memory.exists() else b"a guess"

            def proof(side):
                text = "\n".join([side, opening["nonce"], nonce, "{}:{}".format(*link.local_address)])
                return hmac.new(secret, text.encode(), "sha256").hexdigest()

            link.send(json.dumps({"type": "proof", "nonce": nonce, "proof": proof("device")}))
            if self.checks_gateway:
                assert json.loads(link.recv()) == {"type": "welcome", "proof": proof("gateway")}
            else:
                self.frames.put({"type": "challenged"})
            if not self.reads:
                self.ending.wait()
            for frame in map(json.loads, link):
                if "sequence" in frame:
                    link.send(json.dumps({"type": "ack", "sequence": frame["sequence"]}))
                    # The gateway answers this only after it has stored the acknowledgement.
                    link.ping().wait(5)
                self.frames.put(frame)

    def next(self):
        return self.frames.get(timeout=60)

    def close(self):
        self.ending.set()
        self.server.shutdown()


if __name__ == "__main__":
    memory, ip, host, path = Path(sys.argv[1]), *sys.argv[2:]
    robot, kind = Robot(memory, (ip, 9000), checks_gateway=host != "impostor"), "_semcast-device._tcp.local."
    txt, where = {"id": "robot-1", "path": path}, {"addresses": [socket.inet_aton(ip)], "server": f"{host}.local."}
    record = ServiceInfo(kind, f"Robot.{kind}" if path == "/" else f"Broken.{kind}", 9000, properties=txt, **where)
    Zeroconf(interfaces=[ip]).register_service(record, cooperating_responders=True)
    while True:
        print(json.dumps(robot.frames.get()), flush=True)
