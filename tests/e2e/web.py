"""A broadcaster's web server, on loopback."""

import contextlib
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Server(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.host = f"127.0.0.1:{self.server_port}"
        self.routes, self.hits, self.ending = {}, Counter(), threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def add(self, path, answer):
        """`answer` is a body, or a function that takes the request."""
        self.routes[path] = answer
        return f"http://{self.host}{path}"

    def hang(self, _request):
        self.ending.wait()

    def close(self):
        self.ending.set()
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.hits[self.path] += 1
        answer = self.server.routes.get(self.path)
        with contextlib.suppress(ConnectionError):
            if callable(answer):
                answer(self)
            else:
                self.answer(answer or b"", 404 if answer is None else 200)

    do_POST = do_GET

    def answer(self, body=b"", status=200, **headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body.encode() if isinstance(body, str) else body)

    def log_message(self, *_):
        pass
