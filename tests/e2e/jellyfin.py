"""A stand-in for a Jellyfin server, versions 10.9 to 12.0. It follows the rules in the server's source code."""

import contextlib
import json
import re
import secrets
import time
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime
from urllib.parse import unquote_plus

from stand_in import WebStandIn

TICKS = 10_000_000
NEVER = "0001-01-01T00:00:00.0000000Z"
NOBODY = "0" * 32
ADMINISTRATOR = "Ann"
IDLE = {"CanSeek": False, "IsPaused": False, "IsMuted": False, "RepeatMode": "RepeatNone", "PlaybackOrder": "Default"}


def guid(name):
    return uuid.uuid5(uuid.NAMESPACE_OID, name).hex


def ticks(seconds):
    return round(seconds * TICKS)


def date(seconds):
    """As .NET writes it: up to seven decimals, with no trailing zeros."""
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f").rstrip("0").removesuffix(".") + "Z"


def item(name, seconds=7020, chapters=(), **fields):
    """A film, unless `fields` say otherwise. `chapters` has a start and a name for each."""
    return {
        "Name": name,
        "Id": guid(name),
        "Container": "mkv",
        "Path": f"/media/films/{name}.mkv",
        "ChannelId": None,
        "RunTimeTicks": ticks(seconds),
        "ProviderIds": {},
        "IsFolder": False,
        "Type": "Movie",
        "MediaStreams": [
            {"Codec": "h264", "Type": "Video", "Index": 0, "RealFrameRate": 23.976025, "IsHearingImpaired": False},
            {"Codec": "subrip", "Type": "Subtitle", "Index": 1, "Language": "eng", "IsHearingImpaired": True},
        ],
        "Chapters": [
            {"StartPositionTicks": ticks(start), "Name": title, "ImageDateModified": NEVER} for start, title in chapters
        ],
        "LocationType": "FileSystem",
        "MediaType": "Video",
    } | fields


def episode(name, series, season, number, seconds=3000, **fields):
    place = {"SeriesName": series, "ParentIndexNumber": season, "IndexNumber": number}
    return item(name, seconds, Type="Episode", **place, **fields)


def channel(name, programme):
    """A live channel. It has no path and no length, and its programme began ten minutes ago."""
    start = int(time.time()) - 600
    current = {"Name": programme, "Id": guid(programme), "Type": "Program", "ChannelId": guid(name)}
    current |= {"StartDate": date(start), "EndDate": date(start + 1800), "RunTimeTicks": ticks(1800)}
    live = item(name, Type="TvChannel", ChannelNumber="1", ChannelType="TV", CurrentProgram=current)
    return {key: value for key, value in live.items() if key not in ("Path", "RunTimeTicks", "Container")}


@dataclass
class Grant:
    """What a token stands for. An API key has no user."""

    user: str | None
    device_id: str

    @property
    def sees_all(self):
        return self.user in (None, ADMINISTRATOR)


@dataclass
class Subscription:
    grant: Grant
    interval: float
    sent: float = 0


class Session:
    """A client that is signed in. It reports only when the test says so, and so is dead when the test falls silent."""

    def __init__(self, server, device, user, device_id, client):
        self.server = server
        self.device = device
        self.user = user
        self.id = device_id
        self.client = client
        self.item = None
        self.position = 0
        self.paused = False
        self.active = server.now()
        self.checked_in = None
        self.next_count = None

    def play(self, item, position=0, paused=False):
        with self.server.lock:
            self.server.items[item["Id"]] = item
            self.item = item
            self.report(position, paused)

    def report(self, position, paused=False):
        with self.server.lock:
            self.position = position
            self.paused = paused
            self.active = self.checked_in = self.server.now()
            self.next_count = time.monotonic() + 1
            self.server.publish()

    def stop(self):
        with self.server.lock:
            self.item = None
            self.server.publish()

    def leave(self):
        with self.server.lock:
            if self in self.server.sessions:
                self.server.sessions.remove(self)
            self.server.publish()

    def count_on(self, seconds=1):
        """What the server does each second by itself. It leaves `LastPlaybackCheckIn` alone."""
        if self.item and not self.paused and ticks(self.position + seconds) < self.item.get("RunTimeTicks", 2**63):
            self.position += seconds
            self.active = self.server.now()
            self.server.publish(forced=False)

    def fall_silent_for(self, seconds):
        """Has it seem that the last report was that long ago."""
        with self.server.lock:
            self.checked_in -= seconds
            self.count_on(seconds)

    def describe(self):
        described = {
            "PlayState": IDLE,
            "AdditionalUsers": [],
            "RemoteEndPoint": "192.168.1.30",
            "PlayableMediaTypes": ["Audio", "Video"],
            "Id": guid(self.client + self.id),
            "UserId": guid(self.user) if self.user else NOBODY,
            "Client": self.client,
            "LastActivityDate": date(self.active),
            "LastPlaybackCheckIn": date(self.checked_in) if self.checked_in else NEVER,
            "DeviceName": self.device,
            "DeviceId": self.id,
            "ApplicationVersion": "1.0.0",
            "IsActive": True,
            "SupportsRemoteControl": False,
            "NowPlayingQueue": [],
            "ServerId": self.server.id,
        }
        if self.user:
            described["UserName"] = self.user
        if self.item:
            state = {"PositionTicks": ticks(self.position), "IsPaused": self.paused, "MediaSourceId": self.item["Id"]}
            described["PlayState"] = IDLE | state | {"CanSeek": True, "PlayMethod": "DirectPlay"}
            described["NowPlayingItem"] = self.item
        return described


class Jellyfin(WebStandIn):
    """`keep_alive` is the seconds after which a silent socket is dropped. `clock_error` moves the server's clock."""

    def __init__(self, version="12.0.0", name="Attic", base="", keep_alive=60, clock_error=0, **where):
        self.version = version
        self.release = tuple(map(int, version.split(".")[:2]))
        self.name = name
        self.id = guid(name)
        self.base = base
        self.keep_alive = keep_alive
        self.clock_error = clock_error
        self.starting = False
        self.quick_connect = True
        self.codes = {}
        self.approved = {}
        self.grants = {}
        self.sessions = []
        self.items = {}
        self.segments = {}
        self.subscriptions = {}
        self.tokens_of_sockets = {}
        self.kept_alive = {}
        self.reminded = {}
        self.keep_alives = 0
        super().__init__(**where)
        self.url = f"{'https' if self.tls else 'http'}://{self.host}{base}"
        self.input = f"jellyfin://{self.host}{base}"

    def now(self):
        return time.time() + self.clock_error

    def announce(self):
        def answer(datagram):
            if b"who is jellyfinserver?" in datagram.lower():
                found = {"Address": self.url, "Id": self.id, "Name": self.name, "EndpointAddress": None}
                return json.dumps(found).encode()

        self.answer_datagrams(7359, answer)
        return self

    def token(self, user=ADMINISTRATOR, device_id=None):
        """Signs a user in, or makes an API key for None. A user's earlier token for the same device is revoked."""
        with self.lock:
            grant = Grant(user, device_id or secrets.token_hex(8))
            for earlier in [token for token, other in self.grants.items() if other == grant]:
                self.revoke(earlier)
            self.grants[token := secrets.token_hex(16)] = grant
            return token

    def revoke(self, token):
        """A user's sockets are closed with their session. Those of an API key stay open."""
        with self.lock:
            if self.grants.pop(token).user:
                for websocket in [one for one, used in self.tokens_of_sockets.items() if used == token]:
                    websocket.close()

    def approve(self, code, user=ADMINISTRATOR):
        """Enters a Quick Connect code. Returns the token that its device will get."""
        with self.lock:
            request = self.codes[code]
            token = self.token(user, request["DeviceId"])
            self.approved[request["Secret"]] = token
            request["Authenticated"] = True
            return token

    def expire_codes(self):
        with self.lock:
            self.codes.clear()
            self.approved.clear()

    def client(self, device, user=ADMINISTRATOR, device_id=None, app="Jellyfin Web"):
        with self.lock:
            session = Session(self, device, user, device_id or guid(device), app)
            self.sessions.append(session)
            self.publish()
            return session

    def mark(self, item, *segments):
        """Adds media segments, as a plugin would. Each is a type, a start and an end."""
        self.segments[item["Id"]] = [
            {"Id": uuid.uuid4().hex, "ItemId": item["Id"], "Type": kind}
            | {"StartTicks": ticks(start), "EndTicks": ticks(end)}
            for kind, start, end in segments
        ]
        return item

    def visible(self, grant):
        with self.lock:
            return [one.describe() for one in self.sessions if grant.sees_all or one.user in (None, grant.user)]

    def publish(self, forced=True):
        with self.lock:
            for websocket, subscription in self.subscriptions.items():
                if forced or time.monotonic() - subscription.sent >= subscription.interval:
                    subscription.sent = time.monotonic()
                    websocket.send(message("Sessions", Data=self.visible(subscription.grant)))

    def tick(self):
        for session in self.sessions:
            if session.item and time.monotonic() >= session.next_count:
                session.next_count += 1
                session.count_on()
            if session.item and self.now() - session.checked_in > 300:
                session.stop()
        for websocket, last in self.kept_alive.items():
            if time.monotonic() - last > self.keep_alive:
                websocket.close()
            elif time.monotonic() - last > self.keep_alive / 2 and self.reminded.get(websocket) != last:
                self.reminded[websocket] = last
                websocket.send(message("ForceKeepAlive", Data=self.keep_alive))

    def credentials(self, request):
        """The fields of the Authorization header, with `Token` from wherever this version accepts it."""
        legacy = self.release < (12, 0)
        header = request.headers.get("authorization") or (legacy and request.headers.get("x-emby-authorization")) or ""
        scheme, _, rest = header.partition(" ")
        fields = {}
        if scheme.lower() == "mediabrowser" or (legacy and scheme.lower() == "emby"):
            pairs = re.findall(r'(\w+)=("[^"]*"|[^,]*)', rest)
            fields = {key: unquote_plus(value.strip('"')) for key, value in pairs}
        query = {key.lower(): value for key, value in request.query.items()}
        places = [fields.get("Token"), query.get("apikey")]
        if legacy:
            places += [request.headers["x-emby-token"], request.headers["x-mediabrowser-token"], query.get("api_key")]
        return fields | {"Token": next(filter(None, places), None)}

    def handle(self, request):
        if self.starting:
            return request.answer(503, "Jellyfin Server is loading. Please try again shortly.", "text/html")
        if not request.route.lower().startswith(self.base.lower() + "/"):
            return request.answer(302, Location=f"{self.base}/web/")
        route = request.route[len(self.base) :].lower()
        fields = self.credentials(request)
        self.tokens_seen |= {fields["Token"]} - {None}
        grant = self.grants.get(fields["Token"])
        if request.is_upgrade:
            return self.converse(request, fields, grant) if grant else request.answer(403, *failure())
        with self.lock:
            answer = self.for_anyone(request, route, fields) or self.for_users(request, route, grant)
        request.answer(*answer)

    def info(self):
        named = {"LocalAddress": self.url, "ServerName": self.name, "Version": self.version, "Id": self.id}
        return named | {"ProductName": "Jellyfin Server", "OperatingSystem": "", "StartupWizardCompleted": True}

    def user(self, name):
        policy = {"IsAdministrator": name == ADMINISTRATOR, "IsDisabled": False}
        return {"Name": name, "ServerId": self.id, "Id": guid(name), "HasPassword": True, "Policy": policy}

    def for_anyone(self, request, route, fields):
        match request.command, route:
            case "GET", "/system/info/public":
                return 200, self.info()
            case "GET", "/quickconnect/enabled":
                return 200, self.quick_connect
            case _, "/quickconnect/initiate" | "/quickconnect/connect" | "/users/authenticatewithquickconnect" if (
                not self.quick_connect
            ):
                return 401, json.dumps("Quick connect is disabled")
            case "POST", "/quickconnect/initiate":
                return self.initiate(fields)
            case "GET", "/quickconnect/connect":
                found = [one for one in self.codes.values() if one["Secret"] == request.query.get("secret")]
                return (200, found[0]) if found else (404, json.dumps("Unknown secret"))
            case "POST", "/users/authenticatewithquickconnect":
                if "json" not in request.headers.get("content-type", ""):
                    return 415, ""
                token = self.approved.get(json.loads(request.body).get("Secret"))
                if token not in self.grants:
                    return 404, *failure()
                return 200, {"User": self.user(self.grants[token].user), "AccessToken": token, "ServerId": self.id}

    def initiate(self, fields):
        names = {"DeviceId": "DeviceId", "DeviceName": "Device", "AppName": "Client", "AppVersion": "Version"}
        if not all(fields.get(field) for field in names.values()):
            return 400, *failure()
        code = str(100_000 + secrets.randbelow(900_000))
        started = {"Authenticated": False, "Secret": secrets.token_hex(32).upper(), "Code": code}
        self.codes[code] = started | {key: fields[field] for key, field in names.items()}
        return 200, self.codes[code] | {"DateAdded": date(self.now())}

    def for_users(self, request, route, grant):
        match request.command, route.split("/")[1:]:
            case "GET", ["system", "info"]:
                answer = 200, self.info()
            case "GET", ["users", "me"]:
                answer = (200, self.user(grant.user)) if grant and grant.user else (400, {"status": 400})
            case "GET", ["sessions"]:
                answer = 200, grant and self.visible(grant)
            case "GET", ["mediasegments", item_id] if self.release >= (10, 10):
                found = self.segments.get(item_id, [])
                listed = {"Items": found, "TotalRecordCount": len(found), "StartIndex": 0}
                answer = (200, listed) if item_id in self.items else (404, {"title": "Not Found", "status": 404})
            case _:
                return 404, ""
        return answer if grant else (401, "")

    def may_subscribe(self, grant):
        if self.release >= (10, 11):
            return True
        return grant.user == ADMINISTRATOR or (grant.user is None and self.release == (10, 10))

    def converse(self, request, fields, grant):
        with request.upgrade() as websocket:
            session = None
            with self.lock:
                self.tokens_of_sockets[websocket] = fields["Token"]
                # Before 10.11 an API key gets no session of its own, and so no demand to keep it alive.
                if grant.user or self.release >= (10, 11):
                    device_id = fields.get("DeviceId", grant.device_id)
                    session = self.client(fields.get("Device", self.name), grant.user, device_id, "A listener")
                    self.kept_alive[websocket] = time.monotonic()
                    websocket.send(message("ForceKeepAlive", Data=self.keep_alive))
            for text in websocket.messages():
                with self.lock, contextlib.suppress(ValueError):
                    self.hear(websocket, grant, json.loads(text))
            with self.lock:
                for table in self.subscriptions, self.kept_alive, self.tokens_of_sockets:
                    table.pop(websocket, None)
                if session:
                    session.leave()

    def hear(self, websocket, grant, heard):
        match heard:
            case {"MessageType": "KeepAlive"}:
                self.keep_alives += 1
                if websocket in self.kept_alive:
                    self.kept_alive[websocket] = time.monotonic()
                websocket.send(message("KeepAlive"))
            # Nothing is sent in answer, whether the subscription is taken or refused.
            case {"MessageType": "SessionsStart", "Data": str(times)} if self.may_subscribe(grant):
                _delay, interval = map(int, times.split(","))
                self.subscriptions[websocket] = Subscription(grant, interval / 1000)
            case {"MessageType": "SessionsStop"}:
                self.subscriptions.pop(websocket, None)


def message(kind, **fields):
    return {"MessageId": uuid.uuid4().hex, **fields, "MessageType": kind}


def failure():
    return "Error processing request.", "text/plain"
