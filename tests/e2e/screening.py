"""What every real player is put through."""

import signal

import pytest
from films import film
from harness import inline, until

CHAPTERS = [(0, "Opening"), (20, "Awake"), (30, "The Signal"), (70.6, "Egg"), (110, "The Hunt"), (200, "End Credits")]
# Rows and breaks between 40 and 100 s are only ever sought over. After each row that a test waits for, the next
# moment is far enough away for the test to act first.
SHEET = "time,event\n1.5,title\n30.5,signal\n50,missed\n90,missed\n110.5,hunt\n"
EDL = "60 65 3\n140 170 3\n"
OPENING = "chapter Opening", "intro", "title"
SIGNAL = "chapter The Signal", "signal"
BEFORE_SIGNAL = 28.5


def fill_library(folder):
    film(folder / "Alien.mkv", 240, CHAPTERS)
    (folder / "Alien.csv").write_text(SHEET)
    (folder / "Alien.edl").write_text(EDL)
    film(folder / "Brazil.mp4", 90)
    (folder / "Brazil.csv").write_text("time,event\n1,missed\n10,missed\n21.5,dream\n")
    return folder


def in_words(event):
    if event["type"] == "tv.playback":
        return f"{event['subject']} {event['data']['title']}"
    if event["type"] == "tv.break":
        return f"break {event['data']['state']}"
    if event["type"] == "tv.programme":
        return f"programme {event['data']['title']}"
    return f"chapter {event['data']['name']}" if event["subject"] == "chapter" else event["subject"]


class Audience:
    """Hears all that a gateway says of what its one source plays, so an event too many fails the next `hears`."""

    def __init__(self, gateway):
        self.gateway = gateway
        self.listener = gateway.events("type=tv.playback,tv.sem,tv.break,tv.programme")

    def hears(self, *expected):
        """Takes these events, in any order, and returns them by their words."""
        heard = {}
        while len(heard) < len(expected):
            event = self.listener.next()
            words = in_words(event)
            assert words in expected and words not in heard, f"{event} came after {list(heard)}, of {expected}"
            heard[words] = event
        return heard

    def hears_no_more(self):
        self.gateway.send(inline("the_end"))
        self.hears("the_end")

    def source(self):
        (source,) = self.gateway.http.get("/v1/sources").json()
        return source

    def waits_for(self, reason):
        until(lambda: self.source()["reason"] == reason)

    def playback(self):
        return self.gateway.http.get("/v1/now").json()["sources"].get("lounge", {}).get("playback")


def follow(serve, player, *options):
    audience = Audience(serve("--offline", "--source", f"lounge={player.input}", *options))
    audience.waits_for("connected")
    return audience


def play_an_evening(player, audience, library):
    player.open(library / "Alien.mkv")
    heard = audience.hears("playing Alien", *OPENING)
    assert heard["playing Alien"]["data"]["duration"] == pytest.approx(240, abs=0.1)
    assert heard["title"]["mediatime"] == "1.500"

    player.pause()
    paused = audience.hears("paused Alien")["paused Alien"]["data"]
    assert 1 < paused["position"] < 20
    assert audience.playback()["state"] == "paused"
    player.resume()
    audience.hears("playing Alien")

    player.seek(BEFORE_SIGNAL)
    assert audience.hears(*SIGNAL)["chapter The Signal"]["data"]["position"] == 3
    player.seek(108.5)
    audience.hears("chapter The Hunt", "hunt")
    player.seek(BEFORE_SIGNAL)
    audience.hears(*SIGNAL)

    player.pause()
    audience.hears("paused Alien")
    player.seek(210)
    assert float(audience.hears("credits")["credits"]["duration"]) == pytest.approx(30, abs=1)
    player.resume()
    audience.hears("playing Alien")

    player.open(library / "Brazil.mp4", at=20)
    assert audience.hears("playing Brazil", "dream")["playing Brazil"]["data"]["position"] > 19
    player.stop()
    assert audience.hears("stopped Brazil")["stopped Brazil"]["data"]["position"] > 21

    player.open(library / "Alien.mkv", at=BEFORE_SIGNAL)
    audience.hears("playing Alien", *SIGNAL)
    player.kill()
    audience.hears("stopped Alien")
    player.start()
    audience.waits_for("connected")
    player.open(library / "Alien.mkv")
    audience.hears("playing Alien", *OPENING)

    player.seek(238)
    audience.hears("credits")
    assert audience.hears("stopped Alien")["stopped Alien"]["data"]["position"] > 238
    audience.hears_no_more()


def hurry_through(player, audience, library):
    """Neither a new rate nor the button for the next chapter is a change of state."""
    player.open(library / "Alien.mkv", at=BEFORE_SIGNAL)
    audience.hears("playing Alien", *SIGNAL)
    player.next_chapter()
    audience.hears("chapter Egg")

    player.seek(104)
    player.set_rate(2)
    until(lambda: audience.playback()["rate"] == 2)
    audience.hears("chapter The Hunt", "hunt")
    player.set_rate(1)
    until(lambda: audience.playback()["rate"] == 1)
    audience.hears_no_more()


def freeze_and_thaw(player, audience, library):
    player.open(library / "Brazil.mp4", at=20)
    audience.hears("playing Brazil", "dream")
    # It starts anew where it froze, and a row at that very place would fire again.
    until(lambda: audience.playback()["position"] > 22.3)
    player.process.send_signal(signal.SIGSTOP)
    audience.hears("stopped Brazil")
    player.process.send_signal(signal.SIGCONT)
    audience.hears("playing Brazil")
    audience.hears_no_more()
