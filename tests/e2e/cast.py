"""A stand-in for a Google Cast device. Its messages have the shape of those in users' published logs."""

import functools
import json
import ssl
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

import mdns
from pychromecast.generated.cast_channel_pb2 import CastMessage
from stand_in import Link, StandIn, tls_context

CONNECTION = "urn:x-cast:com.google.cast.tp.connection"
HEARTBEAT = "urn:x-cast:com.google.cast.tp.heartbeat"
RECEIVER = "urn:x-cast:com.google.cast.receiver"
MEDIA = "urn:x-cast:com.google.cast.media"
PLATFORM = "receiver-0"
TRANSPORT = "Tr@n$p0rt-0"
LARGEST_MESSAGE = 65536

BACKDROP = "E8C28D3C"
DEFAULT_RECEIVER = "CC1AD845"
YOUTUBE = "233637DE"
YOUTUBE_ON_ANDROID_TV = "2C6A6E3D"
NAMES = {BACKDROP: "Backdrop", DEFAULT_RECEIVER: "Default Media Receiver"}
YOUTUBE_STATES = {"PLAYING": 1, "PAUSED": 2, "BUFFERING": 3, "IDLE": 5}
ADVERT = 1081


@functools.cache
def self_signed():
    """TLS 1.2 with the plainest certificate: self-signed, for no host, and without extensions."""
    with tempfile.TemporaryDirectory() as folder:
        for command in [
            f"openssl req -new -newkey rsa:2048 -nodes -subj /CN={uuid.uuid4()} -keyout key -out request",
            "openssl x509 -req -in request -signkey key -days 2 -out certificate",
        ]:
            subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
        context = tls_context(Path(folder, "certificate"), Path(folder, "key"))
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    return context


def framed(data):
    return len(data).to_bytes(4) + data


def frame(source, destination, namespace, payload):
    """Text goes as it is, bytes as a binary payload, and anything else as JSON."""
    message = CastMessage(protocol_version=0, source_id=source, destination_id=destination, namespace=namespace)
    if isinstance(payload, bytes):
        message.payload_type = CastMessage.BINARY
        message.payload_binary = payload
    else:
        message.payload_type = CastMessage.STRING
        message.payload_utf8 = payload if isinstance(payload, str) else json.dumps(payload)
    return framed(message.SerializeToString())


def media(title, seconds=7020, content_id=None, **metadata):
    """A film, unless `metadata` says otherwise."""
    return {
        "contentId": f"http://nas.invalid/films/{title}.mp4" if content_id is None else content_id,
        "streamType": "BUFFERED",
        "contentType": "video/mp4",
        "metadata": {"metadataType": 1, "title": title} | metadata,
        "duration": seconds,
    }


def video(title, video_id, seconds=900):
    """As YouTube describes one. Its app on Android TV gives an empty id."""
    return media(title, seconds, video_id, metadataType=0, subtitle="A channel") | {"contentType": "x-youtube/video"}


class Sender(Link):
    def __init__(self, server, connection):
        super().__init__(server, connection)
        # Its virtual connections, as pairs of its own id and the other end's.
        self.channels = set()
        self.pinged = time.monotonic()
        self.unanswered = 0

    def messages(self):
        buffer = b""
        for chunk in self.chunks():
            buffer += chunk
            while len(buffer) >= 4 and len(buffer) >= (end := 4 + int.from_bytes(buffer[:4])):
                message = CastMessage.FromString(buffer[4:end])
                if end - 4 > LARGEST_MESSAGE or not message.IsInitialized():
                    return
                buffer = buffer[end:]
                yield message

    def write(self, data):
        if data and self.server.piece:
            for start in range(0, len(data), self.server.piece):
                super().write(data[start : start + self.server.piece])
        else:
            super().write(data)


class Cast(StandIn):
    """It pings each `heartbeat` seconds. With `piece`, it writes that many bytes in each TLS record."""

    def __init__(self, name="Lounge TV", heartbeat=5, piece=None, **where):
        self.name = name
        self.heartbeat = heartbeat
        self.piece = piece
        self.senders = []
        self.pongs = 0
        self.polls = 0
        self.app = None
        self.media = None
        self.media_session = 0
        self.state = "IDLE"
        self.rate = 1
        self.anchor = 0, time.monotonic()
        self.extra = {}
        super().__init__(tls=self_signed(), **where)
        self.input = f"cast://{self.host}"
        self.launch(BACKDROP)

    def announce(self):
        self.cleanup.enter_context(mdns.announced(self.address, mdns.cast(self.name, self.port)))
        return self

    def launch(self, app_id):
        """Replaces the app, or leaves none for None. The new one has another transport id."""
        with self.lock:
            if self.app:
                for sender in self.senders:
                    for channel in [one for one in sender.channels if one[1] == self.app["transportId"]]:
                        sender.channels.remove(channel)
                        sender.write(frame(channel[1], channel[0], CONNECTION, {"type": "CLOSE"}))
            self.media = self.app = None
            self.broadcast(PLATFORM, RECEIVER, self.receiver_status())
            if app_id:
                session = str(uuid.uuid4())
                spoken = ["urn:x-cast:com.google.cast.debugoverlay"] + [MEDIA] * (app_id != BACKDROP)
                self.app = {"appId": app_id, "displayName": NAMES.get(app_id, "YouTube"), "statusText": ""}
                self.app |= {"appType": "ANDROID_TV" if app_id == YOUTUBE_ON_ANDROID_TV else "WEB"}
                self.app |= {"isIdleScreen": app_id == BACKDROP, "namespaces": [{"name": name} for name in spoken]}
                self.app |= {"sessionId": session, "transportId": session}
                self.broadcast(PLATFORM, RECEIVER, self.receiver_status())

    def play(self, media, position=0, app=DEFAULT_RECEIVER, **extra):
        """Loads an item. It is idle and then buffers first, and only those two pushes describe it."""
        with self.lock:
            if not self.app or self.app["appId"] != app:
                self.launch(app)
            if self.media:
                self.stop("INTERRUPTED")
            self.media = media
            self.media_session += 1
            loading = {"playerState": "LOADING", "media": media, "mediaSessionId": self.media_session}
            self.change("IDLE", 0, whole=True, extendedStatus=loading)
            self.change("BUFFERING", position, whole=True, **extra)
            self.change("PLAYING", **extra)

    def change(self, state, position=None, rate=None, whole=False, pushed=True, **extra):
        """Unless it is `whole`, the push leaves `media` out."""
        with self.lock:
            self.anchor = self.position() if position is None else position, time.monotonic()
            self.state = state
            self.rate = rate or self.rate
            self.extra = extra
            if pushed:
                self.broadcast(self.app["transportId"], MEDIA, self.media_status(whole=whole))

    def seek(self, position):
        with self.lock:
            state = self.state
            self.change("BUFFERING", position)
            self.change(state)

    def advert(self, media):
        """YouTube's advert, with a time of its own. No log shows whose id and title it has, so tests try both."""
        with self.lock:
            self.media = media
            self.change("PLAYING", 0, whole=True, customData={"playerState": ADVERT})

    def resume(self, media, position):
        with self.lock:
            self.media = media
            self.change("PLAYING", position, whole=True)

    def stop(self, reason="FINISHED"):
        with self.lock:
            self.change("IDLE", 0, idleReason=reason)
            self.media = None

    def position(self):
        position, since = self.anchor
        return position + (time.monotonic() - since) * self.rate * (self.state == "PLAYING")

    def receiver_status(self, request_id=0):
        volume = {"controlType": "attenuation", "level": 1.0, "muted": False, "stepInterval": 0.05}
        status = {"userEq": {}, "volume": volume} | ({"applications": [self.app]} if self.app else {})
        return {"requestId": request_id, "status": status, "type": "RECEIVER_STATUS"}

    def media_status(self, request_id=0, whole=True):
        status = {"mediaSessionId": self.media_session, "playbackRate": self.rate, "playerState": self.state}
        status |= {"currentTime": round(self.position(), 6), "supportedMediaCommands": 274447}
        status |= {"volume": {"level": 1, "muted": False}, "currentItemId": 1, "repeatMode": "REPEAT_OFF"}
        if self.app["appId"] == YOUTUBE:
            status["customData"] = {"playerState": YOUTUBE_STATES[self.state]}
        if whole:
            status["media"] = self.media
        return {"type": "MEDIA_STATUS", "status": [status | self.extra] if self.media else [], "requestId": request_id}

    def broadcast(self, source, namespace, payload):
        with self.lock:
            for sender in self.senders:
                if any(end == source for _, end in sender.channels):
                    sender.write(frame(source, "*", namespace, payload))

    def write(self, data):
        with self.lock:
            for sender in self.senders:
                sender.write(data)

    def is_watched(self):
        """Whether a sender has connected to the present app."""
        with self.lock:
            return any(end == self.app["transportId"] for sender in self.senders for _, end in sender.channels)

    def tick(self):
        for sender in self.senders:
            if time.monotonic() - sender.pinged >= self.heartbeat:
                sender.pinged = time.monotonic()
                sender.unanswered += 1
                sender.write(frame(TRANSPORT, TRANSPORT, HEARTBEAT, {"type": "PING"}))
                if sender.unanswered > 10 / self.heartbeat:
                    sender.close()

    def serve(self, connection):
        sender = Sender(self, connection)
        with self.lock:
            self.senders.append(sender)
        try:
            for message in sender.messages():
                with self.lock:
                    self.hear(sender, message)
        finally:
            with self.lock:
                self.senders.remove(sender)

    def hear(self, sender, message):
        def answer(namespace, payload):
            sender.write(frame(message.destination_id, message.source_id, namespace, payload))

        heard = json.loads(message.payload_utf8)
        channel = message.source_id, message.destination_id
        asked = message.namespace, heard.get("type")
        to_app = self.app is not None and message.destination_id == self.app["transportId"]
        if asked == (HEARTBEAT, "PONG"):
            self.pongs += 1
            sender.unanswered = 0
        elif asked == (HEARTBEAT, "PING"):
            answer(HEARTBEAT, {"type": "PONG"})
        elif asked == (CONNECTION, "CONNECT") and (to_app or message.destination_id == PLATFORM):
            sender.channels.add(channel)
        elif asked == (CONNECTION, "CLOSE"):
            sender.channels.discard(channel)
        elif channel not in sender.channels:
            answer(CONNECTION, {"type": "CLOSE"})
        elif asked == (RECEIVER, "GET_STATUS") and not to_app:
            answer(RECEIVER, self.receiver_status(heard.get("requestId", 0)))
        elif asked == (MEDIA, "GET_STATUS") and to_app and {"name": MEDIA} in self.app["namespaces"]:
            self.polls += 1
            answer(MEDIA, self.media_status(heard.get("requestId", 0)))
