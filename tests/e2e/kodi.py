"""Real Kodi, worked through its JSON-RPC port. It calls home, so start it only inside a network namespace."""

import contextlib
import json
import os
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

PATIENCE = 60
PORT = 9090
HOME_WINDOW = 10000
YES_NO_WINDOW = 10100
# The `kodi` command is a script that stays as this program's parent, so a signal to it would miss Kodi.
PROGRAMS = "lib/*/kodi/kodi.bin"
# JSON-RPC has no method for this.
KEYMAP = "<keymap><global><keyboard><f7>PlayerControl(tempoup)</f7></keyboard></global></keymap>"


def clock_time(seconds: float) -> dict[str, int]:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return {"hours": whole // 3600, "minutes": whole // 60 % 60, "seconds": whole % 60, "milliseconds": milliseconds}


def write_settings(path: Path, settings: Mapping[str, object]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    entries = "".join(f'<setting id="{key}">{value}</setting>' for key, value in settings.items())
    path.write_text(f'<settings version="2">{entries}</settings>')


class Kodi:
    """`env` names its desktop. `launcher` is a command that runs it at the address `host`."""

    def __init__(
        self, folder: Path, env: Mapping[str, str], host: str = "127.0.0.1", launcher: Sequence[str] = ()
    ) -> None:
        folder.mkdir(exist_ok=True)
        self.folder, self.host, self.launcher = folder, host, launcher
        self.input = f"kodi://{host}"
        self.profile = folder / ".kodi/userdata"
        self.env = {"PATH": os.environ["PATH"], "HOME": str(folder), "LP_NUM_THREADS": "0", **env}
        # A bus of its own keeps it from the machine's Avahi, which would announce it on the machine's network.
        self.bus = folder / "bus"
        self.env["DBUS_SYSTEM_BUS_ADDRESS"] = f"unix:path={self.bus}"
        self.process: subprocess.Popen[bytes] | None = None
        self.connection: socket.socket | None = None
        self.unread = ""

    def start(self, remote_control: bool = True) -> None:
        """Without `remote_control`, as it is installed, Kodi takes commands only from its own machine."""
        settings = {
            "services.esallinterfaces": json.dumps(remote_control),
            "general.addonupdates": 2,
            # Far from the gateway's zone, so that a local time cannot pass for UTC.
            "locale.timezonecountry": "Japan",
            "locale.timezone": "Asia/Tokyo",
            "audiooutput.guisoundmode": 0,
        }
        write_settings(self.profile / "guisettings.xml", settings)
        (self.profile / "keymaps").mkdir(exist_ok=True)
        (self.profile / "keymaps/tempo.xml").write_text(KEYMAP)
        log_path = self.folder / ".kodi/temp/kodi.log"
        log_path.unlink(missing_ok=True)
        with (self.folder / "output.log").open("ab") as log:
            self.process = subprocess.Popen(
                [*self.launcher, next(Path("/usr").glob(PROGRAMS)), "--windowing=x11"],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env=self.env,
            )
        self.wait_for(lambda: log_path.exists() and b"JSONRPC Server: Successfully" in log_path.read_bytes())
        if remote_control:
            self.wait_for(self.is_at_home)

    def wait_for(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert self.process and self.process.poll() is None, "Kodi has ended"
            assert time.monotonic() < deadline, "Kodi never got there"
            time.sleep(0.05)

    def is_at_home(self) -> bool:
        """Also declines the offer of an add-on that Kodi makes on its first start, which would cover the picture."""
        window: int = self.call("GUI.GetProperties", properties=["currentwindow"])["currentwindow"]["id"]
        if window == YES_NO_WINDOW:
            self.call("Input.Back")
        return window == HOME_WINDOW

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
        if self.connection:
            self.connection.close()
        self.connection, self.unread = None, ""

    def call(self, method: str, **params: object) -> Any:
        # Kodi dies of SIGPIPE if it writes twice to a connection that has closed, so there is one for its whole run.
        self.connection = self.connection or socket.create_connection((self.host, PORT), PATIENCE)
        self.connection.sendall(json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).encode())
        # Values follow each other with nothing between them, and notifications come between the answers.
        message: dict[str, Any] = {}
        while "id" not in message:
            try:
                message, end = json.JSONDecoder().raw_decode(self.unread)
                self.unread = self.unread[end:]
            except ValueError:
                received = self.connection.recv(1 << 16)
                assert received, "Kodi closed the connection"
                self.unread += received.decode("latin-1")
        assert "result" in message, (method, message)
        return message["result"]

    def open(self, film: Path, at: float = 0) -> None:
        self.call("Player.Open", item={"file": str(film)}, options={"resume": clock_time(at) if at else False})

    def pause(self) -> None:
        self.call("Player.PlayPause", playerid=1, play=False)

    def resume(self) -> None:
        self.call("Player.PlayPause", playerid=1, play=True)

    def seek(self, seconds: float) -> None:
        self.call("Player.Seek", playerid=1, value={"time": clock_time(seconds)})

    def next_chapter(self) -> None:
        self.call("Input.ExecuteAction", action="chapterorbigstepforward")

    def set_rate(self, rate: int) -> None:
        self.call("Player.SetSpeed", playerid=1, speed=rate)

    def speed_up(self) -> None:
        """Plays a tenth faster, with sound. It needs the setting `videoplayer.usedisplayasclock`."""
        self.call("Input.ButtonEvent", button="f7", keymap="KB")

    def stop(self) -> None:
        self.call("Player.Stop", playerid=1)

    def add_channels(self, playlist: Path, guide: Path) -> dict[str, int]:
        """Turns on live TV from an M3U playlist and an XMLTV guide, and returns each channel's id by its name."""
        settings = {"m3uPathType": 0, "m3uPath": playlist, "epgPathType": 0, "epgPath": guide}
        write_settings(self.profile / "addon_data/pvr.iptvsimple/settings.xml", settings)
        self.call("Addons.SetAddonEnabled", addonid="pvr.iptvsimple", enabled=True)
        channels: list[Any] = []

        def has_guide() -> bool:
            # The call fails until live TV has started.
            with contextlib.suppress(AssertionError, KeyError):
                listed = self.call("PVR.GetChannels", channelgroupid="alltv", properties=["broadcastnow"])
                channels[:] = listed["channels"]
            return bool(channels) and all("broadcastnow" in one for one in channels)

        self.wait_for(has_guide)
        return {one["label"]: one["channelid"] for one in channels}

    def tune(self, channel: int) -> None:
        self.call("Player.Open", item={"channelid": channel})
