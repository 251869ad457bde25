"""A gateway's source that follows a player, and the events that it gives."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import until

TYPES = "tv.playback,tv.sem,tv.break,tv.programme"
# Bytes that are more than the gateway reads of one reply.
TOO_LARGE = 9 << 20


@pytest.fixture
def running():
    """Takes a stand-in, and closes it after the test."""
    with contextlib.ExitStack() as stack:
        yield lambda server: stack.enter_context(contextlib.closing(server))


def side_by_side(*scenes):
    """Runs scenes that spend their time waiting, all at once."""
    with ThreadPoolExecutor(len(scenes)) as pool:
        for future in [pool.submit(scene) for scene in scenes]:
            future.result()


def label(event):
    match event["type"]:
        case "tv.playback":
            return f"{event['subject']} {event['data']['title']}"
        case "tv.programme":
            return f"programme {event['data']['title']}"
        case "tv.break":
            return f"break {event['data']['state']}"
    return f"chapter {event['data']['name']}" if event["subject"] == "chapter" else event["subject"]


def disclosed(gateway):
    """All that a gateway tells its owner of its sources, in routes, events, commands and the log."""
    routes = ["/v1/sources", "/v1/players", "/v1/now", "/v1/health", "/metrics"]
    last = gateway.send("the end")["id"]
    events = gateway.events("after=0").through(lambda event: event["id"] == last)
    commands = [gateway.run(*command) for command in (["sources"], ["doctor", "--no-discovery"])]
    printed = [done.stdout + done.stderr for done in commands]
    return "\n".join([*(gateway.http.get(route).text for route in routes), str(events), *printed, gateway.log()])


class Source:
    """With an `input`, it is added to the gateway. Without one, the gateway has it already."""

    def __init__(self, gateway, name, input=None, **keys):
        self.name = name
        # Scenes that run side by side cannot share a client.
        self.http = gateway.client(gateway.token)
        gateway.sockets.callback(self.http.close)
        self.listener = gateway.events(f"source=/sources/{name}&type={TYPES}&after=0")
        if input:
            answer = self.http.post("/v1/sources", json={"name": name, "input": input, **keys})
            assert answer.status_code == 201, answer.text

    def change(self, **keys):
        answer = self.http.patch(f"/v1/sources/{self.name}", json=keys)
        assert answer.status_code == 200, answer.text

    def remove(self):
        assert self.http.delete(f"/v1/sources/{self.name}").status_code == 204

    def health(self):
        (found,) = (one for one in self.http.get("/v1/sources").json() if one["name"] == self.name)
        return found

    def reaches(self, **wanted):
        """Its health, once that has these values."""
        try:
            return until(lambda: wanted.items() <= (health := self.health()).items() and health)
        except AssertionError:
            pytest.fail(f"wanted {wanted}, and have {self.health()}")

    def up(self):
        self.reaches(state="up")
        return self

    def bad_replies(self):
        return self.health()["faults"].get("bad_reply", 0)

    def playback(self):
        return self.http.get("/v1/now").json()["sources"][self.name]["playback"]

    def player(self):
        (found,) = (one for one in self.http.get("/v1/players").json() if one["source"] == self.name)
        return found

    def is_at(self, position):
        """Waits for the playhead to be there, or to have run on from there for less than a test can take."""
        until(lambda: (playback := self.playback()) and position <= playback["position"] < position + 40)

    def expect(self, *labels):
        """The next events, in the order of these labels. They may come in another, since a state is told late."""
        events = []
        with contextlib.suppress(TimeoutError):
            while len(events) < len(labels) and all(label(event) in labels for event in events):
                events.append(self.listener.next())
        assert sorted(map(label, events)) == sorted(labels), f"{self.name} gave {list(map(label, events))}"
        return sorted(events, key=lambda event: labels.index(label(event)))
