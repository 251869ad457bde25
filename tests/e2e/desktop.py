"""A virtual screen and a silent sound card for real players. Start it inside a network namespace."""

import mmap
import struct
import subprocess
from pathlib import Path

WIDTH, HEIGHT = 256, 144
XWD_COLOUR_BYTES = 12


class Desktop:
    """A program that is started with `env` uses both."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        # What is left is X's abstract socket, which belongs to the network namespace.
        screen = f"Xvfb -displayfd 1 -screen 0 {WIDTH}x{HEIGHT}x24 -nocursor -noreset -nolisten tcp -nolisten unix"
        sound = "pulseaudio -n --exit-idle-time=-1 --use-pid-file=no --disable-shm -L module-null-sink -L"
        with (folder / "output.log").open("ab") as log:
            self.sound = subprocess.Popen(
                [*sound.split(), f"module-native-protocol-unix auth-anonymous=1 socket={folder / 'sound'}"],
                env={"HOME": str(folder), "PULSE_RUNTIME_PATH": str(folder), "PATH": "/usr/bin"},
                stderr=log,
            )
            self.screen = subprocess.Popen([*screen.split(), "-fbdir", folder], stdout=subprocess.PIPE, stderr=log)
        assert self.screen.stdout
        with self.screen.stdout:
            display = int(self.screen.stdout.readline())
        self.env = {"DISPLAY": f":{display}", "PULSE_SERVER": f"unix:{folder / 'sound'}"}
        with (folder / "Xvfb_screen0").open("rb") as file:
            self.pixels = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
        header = struct.unpack(">20I", self.pixels[:80])
        header_bytes, self.line_bytes, colours = header[0], header[12], header[19]
        self.first_line = header_bytes + colours * XWD_COLOUR_BYTES

    def row(self, height: float, cells: int) -> list[bool]:
        """Which of `cells` equal parts of a line are bright. `height` is 0 at the top and 1 at the bottom."""
        start = self.first_line + int(height * HEIGHT) * self.line_bytes
        step = self.line_bytes // cells
        return [value > 128 for value in self.pixels[start + step // 2 : start + self.line_bytes : step]]

    def close(self) -> None:
        self.pixels.close()
        for process in self.screen, self.sound:
            process.kill()
            process.wait()
