"""A stand-in for a Plex Media Server. Its replies have the shape of recorded ones, since the server is closed."""

import itertools
import secrets
import time
import uuid
import zlib
from xml.etree import ElementTree

from stand_in import WebStandIn

VERSION = "1.42.2.10156-f737b826c"
OWNER = "Ann"
ELEMENTS = {"track": "Track", "photo": "Photo"}


def milliseconds(seconds):
    return round(seconds * 1000)


def number(name):
    return zlib.crc32(name.encode()) % 1_000_000


def span(start, end):
    return {"startTimeOffset": milliseconds(start), "endTimeOffset": milliseconds(end)}


def item(title, seconds=7020, file=None, ids=(), chapters=(), markers=(), **fields):
    """A film, unless `fields` say otherwise. A chapter is a start and a name, and a marker a type, start and end."""
    key = number(title)
    length = {"duration": milliseconds(seconds)}
    part = {"id": key, "key": f"/library/parts/{key}/1/file.mkv", "file": file or f"/data/films/{title}.mkv"}
    ends = [start for start, _ in chapters[1:]] + [seconds]
    marked = [
        {"id": key + index, "type": kind, **span(start, end), "Attributes": {"id": key + index, "version": 4}}
        for index, (kind, start, end) in enumerate(markers)
    ]
    for last in [marker for marker in marked if marker["type"] == "credits"][-1:]:
        last["final"] = True
    return {
        "ratingKey": str(key),
        "key": f"/library/metadata/{key}",
        "guid": f"plex://movie/{key:024x}",
        "type": "movie",
        "title": title,
        "librarySectionID": 1,
        "rating": 9.3,
        **length,
        "Media": [{"id": key, **length, "container": "mkv", "videoFrameRate": "24p", "Part": [part | length]}],
        # These two differ from the attributes above only in letter case.
        "Guid": [{"id": one} for one in ids],
        "Rating": [{"image": "imdb://image.rating", "value": 8.5, "type": "audience"}],
        "Chapter": [
            {"id": key + index, "index": index, "tag": name, **span(start, end)}
            for index, ((start, name), end) in enumerate(zip(chapters, ends, strict=False), 1)
        ],
        "Marker": marked,
    } | fields


def episode(title, series, season, index, seconds=3000, **fields):
    return item(title, seconds, type="episode", grandparentTitle=series, parentIndex=season, index=index, **fields)


def live(title, channel=None):
    """A programme of live TV. It has no length and no file, and the library does not hold it."""
    tuning = str(uuid.uuid4())
    media = {"id": number(title), "origin": "livetv", "uuid": tuning, "Part": [{"id": 1, "decision": "transcode"}]}
    if channel:
        media |= {"channelCallSign": channel, "channelIdentifier": "001", "channelTitle": channel, "channelVcn": "1"}
    named = {"title": title, "grandparentTitle": title, "type": "episode", "guid": f"plex://episode/{number(title):x}"}
    place = {"ratingKey": str(number(title)), "key": f"/livetv/sessions/{tuning}", "librarySectionID": "-4"}
    return named | place | {"live": "1", "Media": [media]}


def without(fields, *keys):
    return {key: value for key, value in fields.items() if key not in keys and value != []}


def element(tag, fields):
    """The XML form of what the JSON form holds."""
    made = ElementTree.Element(ELEMENTS.get(fields["type"], "Video") if tag == "Metadata" else tag)
    for key, value in fields.items():
        if isinstance(value, list | dict):
            made.extend(element(key, child) for child in (value if isinstance(value, list) else [value]))
        else:
            made.set(key, str(int(value) if isinstance(value, bool) else value))
    return made


class Player:
    """One of the server's clients. It reports only when the test says so."""

    def __init__(self, server, title, user):
        self.server = server
        self.title = title
        self.user = user
        self.id = f"{number(title):016x}-com-plexapp-android"
        self.item = None
        self.session_key = None
        self.state = "stopped"
        self.position = 0
        # The server can tell of a session a moment before it lists it.
        self.listed = True

    def play(self, item, position=0, state="playing"):
        """An item that follows another with no stop between them keeps the session's key."""
        with self.server.lock:
            if not item.get("live"):
                self.server.items[item["ratingKey"]] = item
            if not self.item:
                self.session_key = str(next(self.server.session_keys))
            self.item = item
            self.report(position, state)

    def report(self, position, state="playing"):
        with self.server.lock:
            self.position = position
            self.state = state
            self.repeat()

    def repeat(self):
        """Tells the last state and offset again, as the server does between a client's reports."""
        told = {"sessionKey": self.session_key, "clientIdentifier": self.id, "guid": "", "url": ""}
        told |= {"ratingKey": self.item["ratingKey"], "key": self.item["key"], "playQueueItemID": 1}
        told |= {"viewOffset": milliseconds(self.position), "state": self.state}
        self.server.notify("playing", PlaySessionStateNotification=[told])

    def seek(self, position):
        """Some clients show a seek as a short pause."""
        self.report(self.position, "paused")
        time.sleep(0.2)
        self.report(position)

    def stop(self, new_key=False):
        """The server has been seen to tell of a stop under a session key that it never used before."""
        with self.server.lock:
            if new_key:
                self.session_key = str(next(self.server.session_keys))
            self.report(self.position, "stopped")
            self.item = None

    def describe(self):
        user_id = 1 if self.user == OWNER else number(self.user)
        player = {"title": self.title, "machineIdentifier": self.id, "state": self.state, "userID": user_id}
        player |= {"address": "192.168.1.30", "device": "SHIELD Android TV", "platform": "Android", "local": True}
        # The session of a transcoded item does not name its file. The library does.
        media = [
            one | {"selected": True, "Part": [without(part, "file", "key") for part in one["Part"]]}
            for one in self.item["Media"]
        ]
        offset = {} if self.item.get("live") else {"viewOffset": milliseconds(self.position)}
        return without(self.item, "Guid", "Chapter", "Marker") | {
            "sessionKey": self.session_key,
            **offset,
            "Media": media,
            "User": {"id": str(user_id), "title": self.user},
            "Player": player | {"product": "Plex for Android (TV)"},
            "Session": {"id": self.id, "bandwidth": 7000, "location": "lan"},
        }


class Plex(WebStandIn):
    """With `trusting`, the caller's address is among those that are allowed without a token."""

    def __init__(self, name="Cellar", trusting=False, **where):
        self.name = name
        self.id = f"{number(name):040x}"
        self.trusting = trusting
        self.starting = False
        self.users = {}
        self.players = []
        self.items = {}
        self.session_keys = itertools.count(7)
        self.pinged = time.monotonic()
        super().__init__(**where)
        self.url = f"{'https' if self.tls else 'http'}://{self.host}"
        self.input = f"plex://{self.host}"

    def announce(self):
        fields = {"Content-Type": "plex/media-server", "Host": f"{self.id[:32]}.plex.direct", "Name": self.name}
        fields |= {"Port": self.port, "Resource-Identifier": self.id, "Updated-At": 1585769946, "Version": VERSION}
        reply = "HTTP/1.0 200 OK\r\n" + "".join(f"{key}: {value}\r\n" for key, value in fields.items()) + "\r\n"
        self.answer_datagrams(
            32414, lambda asked: reply.encode() if asked.startswith(b"M-SEARCH * HTTP/1.") else None, "239.0.0.250"
        )
        return self

    def token(self, user=OWNER):
        self.users[token := secrets.token_hex(10)] = user
        return token

    def revoke(self, token):
        """Sockets that are open stay so."""
        del self.users[token]

    def client(self, title, user=OWNER):
        self.players.append(Player(self, title, user))
        return self.players[-1]

    def notify(self, kind, **lists):
        self.push({"NotificationContainer": {"type": kind, "size": 1, **lists}})

    def tick(self):
        if time.monotonic() - self.pinged > 10:
            self.pinged = time.monotonic()
            for websocket in self.websockets:
                websocket.ping()

    def handle(self, request):
        token = request.headers.get("x-plex-token") or request.query.get("X-Plex-Token")
        self.tokens_seen |= {token} - {None}
        user = OWNER if self.trusting and not token else self.users.get(token)
        identity = {"machineIdentifier": self.id, "version": VERSION}
        if self.starting:
            return refuse(request, 503, "Service Unavailable")
        match request.route.split("/")[1:]:
            case ["identity"]:
                reply(request, claimed=True, **identity)
            case _ if not user:
                refuse(request, 401, "Unauthorized")
            case [""]:
                reply(request, friendlyName=self.name, platform="Linux", myPlex=True, **identity)
            case [":", "websockets", "notifications"] if request.is_upgrade:
                with request.upgrade() as websocket:
                    for _ in websocket.messages():
                        pass
            case ["status", "sessions"] if user != OWNER:
                refuse(request, 403, "Forbidden")
            case ["status", "sessions"]:
                with self.lock:
                    sessions = [player.describe() for player in self.players if player.item and player.listed]
                reply(request, sessions)
            case ["library", "metadata", key] if key in self.items:
                left_out = [part for part in ("Chapter", "Marker") if request.query.get(f"include{part}s") != "1"]
                reply(request, [without(self.items[key], *left_out)], identifier="com.plexapp.plugins.library")
            case _:
                refuse(request, 404, "Not Found")


def reply(request, metadata=(), **fields):
    container = without({"size": len(metadata), **fields, "Metadata": list(metadata)})
    if "application/json" in request.headers.get("accept", ""):
        request.answer(200, {"MediaContainer": container}, "application/json", **{"X-Plex-Protocol": "1.0"})
    else:
        text = ElementTree.tostring(element("MediaContainer", container), "unicode")
        xml = f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'
        request.answer(200, xml, "text/xml;charset=utf-8", **{"X-Plex-Protocol": "1.0"})


def refuse(request, status, words):
    page = f"<html><head><title>{words}</title></head><body><h1>{status} {words}</h1></body></html>"
    request.answer(status, page, "text/html", **{"X-Plex-Protocol": "1.0"})
