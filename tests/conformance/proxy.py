"""A TCP proxy that breaks links in the ways that a home network does."""

import contextlib
import socket
import threading


class Proxy:
    def __init__(self, target):
        host, port = target.rsplit(":", 1)
        self.target, self.server = (host, int(port)), socket.create_server(("127.0.0.1", 0))
        self.url = "http://{}:{}".format(*self.server.getsockname())
        self.lock, self.sockets, self.frozen, self.is_open = threading.Lock(), [], set(), True
        self.requests, self.answers = bytearray(), bytearray()
        # Each replacement keeps its length, so the framing around it stays right.
        self.replacements = {}
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                self.join(self.server.accept()[0])

    def join(self, near):
        with self.lock:
            try:
                if not self.is_open:
                    raise ConnectionRefusedError
                far = socket.create_connection(self.target)
            except OSError:
                return near.close()
            self.sockets += [near, far]
        for ends in (near, far, self.requests), (far, near, self.answers):
            threading.Thread(target=self.carry, args=ends, daemon=True).start()

    def carry(self, source, sink, record):
        with contextlib.suppress(OSError):
            while chunk := source.recv(1 << 16):
                for old, new in self.replacements.items():
                    chunk = chunk.replace(old, new)
                if source not in self.frozen:
                    sink.sendall(chunk)
                    record.extend(chunk)
        if source not in self.frozen:
            hang_up(sink)

    def freeze(self):
        """Existing connections stay open and carry nothing more. New ones work."""
        with self.lock:
            self.frozen.update(self.sockets)

    @contextlib.contextmanager
    def outage(self):
        """Closes every connection, and each new one until the block ends."""
        with self.lock:
            self.is_open = False
            for one in self.sockets:
                hang_up(one)
        yield
        self.is_open = True

    def close(self):
        with self.lock:
            self.is_open = False
            for one in self.server, *self.sockets:
                hang_up(one)
                one.close()


def hang_up(connection):
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
