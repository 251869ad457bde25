"""The two ends of Hybridcast Connect on loopback: an app for the receiver role, and a TV for the companion role."""

import json
import queue
import struct
import threading

import httpx
from air import bcd_time, section
from carousel import Channel
from harness import PATIENCE, until
from outlets import toml
from websockets.sync.client import connect
from websockets.sync.server import serve

NO_BROADCAST = {"original_network_id": 0, "transport_stream_id": 0, "service_id": 0}


def config(folder, **table):
    path = folder / "hybridcast.toml"
    path.write_text("[hybridcast]\n" + "".join(f"{key} = {toml(value)}\n" for key, value in table.items()))
    return "--offline", "--config", path


def roles(gateway):
    return gateway.http.get("/v1/hybridcast").json()


def approve(gateway, address="127.0.0.1"):
    assert gateway.http.put(f"/v1/hybridcast/apps/{address}").status_code == 200
    return gateway


def description(gateway):
    return f"{gateway.url}/hybridcast/description.xml"


def resource(network, stream, service):
    return dict(zip(NO_BROADCAST, (network, stream, service), strict=True))


def on_air(web, path, network, stream, service):
    """A live channel that has named its programme."""
    channel = Channel(web)
    channel.url = web.add(path, channel.stream)
    channel.air.take()
    channel.air.tune(service, stream)
    event = b"\0\1" + bcd_time(61205, "190000") + b"\2\0\0\x80\0"
    channel.air.twice(0x12, section(0x4E, service, struct.pack(">HHBB", stream, network, 0, 0x4E) + event))
    channel.send()
    return channel


class App:
    """A companion app at one of loopback's addresses."""

    def __init__(self, gateway, address="127.0.0.1"):
        self.gateway, self.address = gateway, address

    def call(self, route, body=None, **headers):
        with httpx.Client(transport=httpx.HTTPTransport(local_address=self.address), timeout=PATIENCE) as http:
            url = f"{self.gateway.url}/hybridcast/control/{route}"
            return http.request("GET" if body is None else "POST", url, json=body, headers=headers)

    def get(self, route):
        answer = self.call(route).json()
        assert answer["head"] == {"code": 200, "message": "OK"}
        return answer["body"]

    def request(self, mode, channel, **app):
        """How a request ended."""
        accepted = self.call(f"hybridcast?mode={mode}", {"resource": channel, "hybridcast": app})
        assert (accepted.status_code, accepted.json()["head"]) == (201, {"code": 201, "message": "Created"})
        task = until(lambda: (task := self.get("hybridcast"))["result"]["status"] != "InProcess" and task)
        assert task["taskid"] == accepted.json()["body"]["taskid"]
        return task["result"]["status"], task["result"]["message"]

    def connect(self, **options):
        url = f"ws://{self.gateway.listen}/hybridcast/socket"
        options |= {"subprotocols": ["Hybridcast"], "source_address": (self.address, 0)}
        self.socket = self.gateway.sockets.enter_context(connect(url, proxy=None, close_timeout=0.1, **options))
        return self

    def frame(self):
        return json.loads(self.socket.recv(PATIENCE))

    def event(self):
        return json.loads(self.frame()["message"]["sendTextToCompanionDevice"]["text"])


class Tv:
    """A TV whose answers a test writes. Its documents are of version 2.1, with line breaks round the URLs."""

    def __init__(self, web):
        self.web, self.sockets = web, queue.Queue()
        self.server = serve(self.attend, "127.0.0.1", 0, subprotocols=["Hybridcast"], close_timeout=0.1)
        threading.Thread(target=self.server.serve_forever, daemon=True).start()
        self.describe()
        self.offer()
        self.show(NO_BROADCAST)

    def attend(self, socket):
        self.sockets.put(socket)
        self.web.ending.wait()

    def describe(self, apps=None, name="居間のテレビ"):
        device = f"<root><device><friendlyName>{name}</friendlyName><UDN>uuid:tv</UDN></device></root>"
        apps = apps or f"http://{self.web.host}/apps/"
        self.url = self.web.add("/dd.xml", lambda request: request.answer(device, Application_URL=apps))

    def offer(self, socket=None, control=None):
        socket = socket or f"ws://127.0.0.1:{self.server.socket.getsockname()[1]}/ws"
        control = control or f"http://{self.web.host}/control"
        service = f"""<service xmlns:iptv="urn:iptv:HybridcastApplication:2020" dialVer="2.1"><additionalData>
            <iptv:X_Hybridcast_ProtocolVersion>2.1</iptv:X_Hybridcast_ProtocolVersion>
            <iptv:X_Hybridcast_App2AppURL>\n{socket}\n</iptv:X_Hybridcast_App2AppURL>
            <iptv:X_Hybridcast_TVControlURL>\n{control}\n</iptv:X_Hybridcast_TVControlURL>
        </additionalData></service>"""
        return self.web.add("/apps/Hybridcast", service)

    def answer(self, route, body, code=200, message="OK"):
        text = json.dumps({"head": {"code": code, "message": message}, "body": body})
        self.web.add(f"/control/{route}", lambda request: request.answer(text, code))

    def show(self, channel):
        self.answer("status", {"status": {"hybridcast": "Running", "companion_apps": 1, "resource": channel}})

    def accept(self):
        self.socket = self.sockets.get(timeout=PATIENCE)
        assert self.frame() == {"control": {"devid": "", "request": {"command": "setURLForCompanionDevice"}}}

    def frame(self):
        return json.loads(self.socket.recv(PATIENCE))

    def say(self, text):
        self.socket.send(json.dumps({"message": {"devid": "", "sendTextToCompanionDevice": {"text": text}}}))

    def set_url(self, url):
        offer = {"url": url, "options": {"auto_start": True, "app_title": "Quiz", "app_desc": ""}}
        self.socket.send(json.dumps({"control": {"devid": "", "setURLForCompanionDevice": offer}}))
