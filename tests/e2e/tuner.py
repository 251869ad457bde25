"""A network tuner with a programme on, whose messages a test puts on the air as it goes."""

import struct

from air import SERVICE, Air, bcd_time, section

TITLE = "Final"


def present_programme():
    name = b"\x0e\x89" + TITLE.encode()
    short_event = b"\x4d" + bytes([len(name) + 5]) + b"jpn" + bytes([len(name)]) + name + b"\0"
    event = b"\0\1" + bcd_time(61205, "190000") + b"\2\0\0" + struct.pack(">H", 0x8000 | len(short_event))
    return section(0x4E, SERVICE, struct.pack(">HHBB", 1, 0x7FE0, 0, 0x4E) + event + short_event)


class Tuner:
    """The latest of `messages` is sent again and again, as in a broadcast."""

    def __init__(self, web):
        self.web, self.messages, self.tunings = web, [], 0
        self.url = web.add("/stream", self.stream)

    def stream(self, request):
        air, first = Air(), max(len(self.messages) - 1, 0)
        self.tunings += 1
        request.answer(air.tables().put(0x12, present_programme()).pcr(1, 1.1, 1.2).take())
        while not self.web.ending.wait(0.1):
            for version, message in list(enumerate(self.messages))[first:]:
                air.message(message, version)
                first = version
            request.wfile.write(air.pcr(1.2).take())
