"""What the stand-ins for players share: a port that can be switched off, TLS, and HTTP with WebSockets."""

import contextlib
import json
import queue
import select
import socket
import ssl
import threading
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qsl, urlsplit

from peer import free_port
from websockets.frames import Opcode
from websockets.protocol import Protocol, Side
from websockets.utils import accept_key

HANG = object()


def background(function, *arguments):
    threading.Thread(target=function, args=arguments, daemon=True).start()


def tls_context(certificate, key):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return context


class StandIn:
    """A TCP server. `serve` runs in a thread for each connection, and `tick` ten times a second."""

    def __init__(self, address="127.0.0.1", port=None, tls=None):
        self.address = address
        self.port = port or free_port()
        self.host = f"{address}:{self.port}"
        self.tls = tls
        self.lock = threading.RLock()
        self.closed = threading.Event()
        self.cleanup = contextlib.ExitStack()
        self.listener = None
        self.sockets = set()
        self.connections = 0
        # A machine that loses its power closes no connection. It only falls silent.
        self.unplugged = False
        self.switch_on()
        background(self.keep_time)

    def serve(self, connection):
        raise NotImplementedError

    def tick(self):
        pass

    def switch_on(self):
        self.unplugged = False
        self.listener = socket.create_server((self.address, self.port))
        background(self.accept, self.listener)

    def switch_off(self):
        with contextlib.suppress(OSError):
            self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
        self.hang_up()

    def hang_up(self):
        for connection in list(self.sockets):
            with contextlib.suppress(OSError):
                # The plain socket's method leaves the TLS state to the thread that owns it.
                socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def close(self):
        self.closed.set()
        self.switch_off()
        self.cleanup.close()

    def keep_time(self):
        while not self.closed.wait(0.1):
            with self.lock:
                self.tick()

    def accept(self, listener):
        with contextlib.suppress(OSError):
            while True:
                background(self.run, listener.accept()[0])

    def run(self, connection):
        self.connections += 1
        with contextlib.suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self.tls:
                connection = self.tls.wrap_socket(connection, server_side=True)
            self.sockets.add(connection)
            while self.unplugged and connection.recv(4096):
                pass
            self.serve(connection)
        self.sockets.discard(connection)
        connection.close()

    def answer_datagrams(self, port, answer, group=None):
        """Replies to each UDP datagram with `answer(datagram)`, unless that is None. Only for use in a namespace."""
        udp = self.cleanup.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        udp.bind(("", port))
        udp.settimeout(0.2)
        if group:
            membership = socket.inet_aton(group) + socket.inet_aton(self.address)
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)

        def listen():
            while not self.closed.is_set():
                with contextlib.suppress(OSError):
                    datagram, sender = udp.recvfrom(2048)
                    if (reply := answer(datagram)) is not None:
                        udp.sendto(reply, sender)

        background(listen)


class Link:
    """A connection that any thread may write to. One thread does all its I/O, as TLS requires."""

    def __init__(self, server, connection):
        self.server = server
        self.connection = connection
        self.outbox = queue.SimpleQueue()
        self.waker, self.woken = socket.socketpair()

    def write(self, data):
        """None closes the connection, after all that was written before."""
        if not self.server.unplugged:
            self.outbox.put(data)
            with contextlib.suppress(OSError):
                self.waker.send(b"!")

    def close(self):
        self.write(None)

    def chunks(self):
        with self.waker, self.woken, contextlib.suppress(OSError):
            while True:
                readable = select.select([self.connection, self.woken], [], [])[0]
                if self.woken in readable:
                    self.woken.recv(4096)
                while not self.outbox.empty():
                    if (data := self.outbox.get()) is None:
                        return
                    self.connection.sendall(data)
                if self.connection in readable:
                    if not (chunk := self.connection.recv(65536)):
                        return
                    if not self.server.unplugged:
                        yield chunk


class WebSocket(Link):
    def __init__(self, server, connection):
        super().__init__(server, connection)
        self.protocol = Protocol(Side.SERVER)

    def send(self, message):
        """Text goes as it is, bytes as a binary message, and anything else as JSON."""
        if isinstance(message, bytes):
            self.frame(self.protocol.send_binary, message)
        else:
            self.frame(self.protocol.send_text, (message if isinstance(message, str) else json.dumps(message)).encode())

    def ping(self):
        self.frame(self.protocol.send_ping, b"")

    def frame(self, action, data):
        with self.server.lock:
            if self.protocol.state.name == "OPEN":
                action(data)
            for piece in self.protocol.data_to_send():
                self.write(piece or None)

    def messages(self):
        for chunk in self.chunks():
            self.frame(self.protocol.receive_data, chunk)
            yield from (frame.data for frame in self.protocol.events_received() if frame.opcode is Opcode.TEXT)


class WebStandIn(StandIn):
    """HTTP and WebSockets on one port. `handle` takes each `Request`."""

    def __init__(self, **where):
        self.websockets = []
        self.requests = []
        self.tokens_seen = set()
        # The status and body to give in place of the true answer, by the start of the path. `HANG` gives none.
        self.faults = {}
        super().__init__(**where)

    def handle(self, request):
        raise NotImplementedError

    def serve(self, connection):
        Request(connection, connection.getpeername(), self)

    def asked(self, path):
        return [request for request in self.requests if request.startswith(path)]

    def push(self, message):
        with self.lock:
            for websocket in self.websockets:
                websocket.send(message)


class Request(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        target = urlsplit(self.path)
        self.route = target.path
        self.query = dict(parse_qsl(target.query))
        self.body = self.rfile.read(int(self.headers.get("content-length", 0)))
        self.is_upgrade = self.headers.get("upgrade", "").lower() == "websocket"
        if self.server.unplugged:
            return
        fault = next((fault for path, fault in list(self.server.faults.items()) if self.route.startswith(path)), None)
        self.server.requests.append(self.path)
        if fault is HANG:
            self.server.closed.wait()
        elif fault:
            self.answer(*fault)
        else:
            self.server.handle(self)

    do_POST = do_GET

    def answer(self, status, body="", kind="application/json; charset=utf-8", **headers):
        data = (body if isinstance(body, str) else json.dumps(body)).encode()
        self.send_response(status)
        for name, value in {"Content-Type": kind, "Content-Length": len(data), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(data)

    @contextlib.contextmanager
    def upgrade(self):
        self.close_connection = True
        websocket = WebSocket(self.server, self.connection)
        # It is listed first, so that a client misses nothing that happens once it has the answer.
        with self.server.lock:
            self.server.websockets.append(websocket)
        try:
            self.send_response(101)
            self.send_header("Upgrade", "websocket")
            self.send_header("Connection", "Upgrade")
            self.send_header("Sec-WebSocket-Accept", accept_key(self.headers["sec-websocket-key"]))
            self.end_headers()
            yield websocket
        finally:
            with self.server.lock:
                self.server.websockets.remove(websocket)

    def log_message(self, *_):
        pass
