"""AITs, data carousels and tables in sections, and a channel that broadcasts them."""

import queue
import struct
import zlib

from air import DATA_PID, PCR_PID, PMT_PID, SERVICE, Air, bcd_time, crc, section

AIT_PID, BLOCK, ORG = 0x150, 1024, 7
AUTOSTART, PRESENT, KILL, PREFETCH = 1, 2, 4, 5
NONE, PROGRAMME, DATA_EVENT, QUIT_SIGNAL, APP_EVENT = range(5)


def descriptor(tag, body):
    return bytes([tag, len(body)]) + body


def loop(body):
    return struct.pack(">H", 0xF000 | len(body)) + body


def numbered_section(table, extension, body, version, number, last):
    head = struct.pack(">BHHBBB", table, 0xB000 | len(body) + 9, extension, 0xC1 | version % 32 << 1, number, last)
    return head + body + crc(head + body)


def entry(app, base, control=AUTOSTART, priority=1, scope=None, name=None):
    name = (name or f"App {app}").encode()
    descriptors = (
        descriptor(0x00, b"\5\0\0\1\1\1\xff" + bytes([priority, 0]))
        + descriptor(0x01, b"eng" + bytes([len(name)]) + name)
        + descriptor(0x02, b"\0\3\0" + bytes([len(base)]) + base.encode() + b"\0")
        + descriptor(0x15, f"app{app}.html".encode())
        + (descriptor(0xE2, bytes(scope)) if scope else b"")
    )
    return struct.pack(">IHB", ORG, app, control) + loop(descriptors)


def ait_section(*entries, version=0):
    return section(0x74, 0x10, loop(b"") + loop(b"".join(entries)), version)


def xml_entry(app, base, location=None, control="AUTOSTART"):
    return f"""<isdb:Application>
      <isdb:applicationIdentifier><isdb:orgId>{ORG}</isdb:orgId><isdb:appId>{app}</isdb:appId>
      </isdb:applicationIdentifier>
      <isdb:applicationDescriptor>
        <isdb:type><isdb:IsdbApp>ISDB-HTML</isdb:IsdbApp></isdb:type>
        <isdb:controlCode>{control}</isdb:controlCode><isdb:priority>01</isdb:priority>
      </isdb:applicationDescriptor>
      <isdb:applicationTransport xsi:type="isdb:HTTPTransportType"><isdb:URLBase>{base}</isdb:URLBase>
      </isdb:applicationTransport>
      <isdb:applicationLocation>{location or f"app{app}.html"}</isdb:applicationLocation>
    </isdb:Application>"""


def xml_ait(*entries):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
    <isdb:ServiceDiscovery xmlns:isdb="urn:arib:isdb:2012" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
      <isdb:ApplicationDiscovery DomainName="tv.test"><isdb:ApplicationList>{"".join(entries)}</isdb:ApplicationList>
      </isdb:ApplicationDiscovery>
    </isdb:ServiceDiscovery>"""


def entity(files):
    """A multipart module, from `{name: (media type, body)}`."""
    parts = b"".join(
        f"--cut\r\nContent-Type: {kind}\r\nContent-Location: {name}\r\n\r\n".encode() + body + b"\r\n"
        for name, (kind, body) in files.items()
    )
    return b"Content-Type: multipart/mixed; boundary=cut\r\n\r\n" + parts + b"--cut--\r\n"


def module(data, compressed=False, claimed_size=None):
    """A module's bytes on air, and its descriptors."""
    if not compressed:
        return data, b""
    return zlib.compress(data), descriptor(0xC2, struct.pack(">BI", 0, claimed_size or len(data)))


def dsmcc(message, identifier, body):
    return struct.pack(">BBHIBBH", 0x11, 3, message, identifier, 0xFF, 0, len(body)) + body


def table_sections(document, size=200):
    data = document.encode()
    slices = [data[start : start + size] for start in range(0, len(data), size)]
    return [
        numbered_section(0xE2, 0x1000, SERVICE.to_bytes(2) + one, 0, number, len(slices) - 1)
        for number, one in enumerate(slices)
    ]


class Broadcast(Air):
    """An ARIB service with a data stream and an AIT stream. Each table is sent twice, as a broadcast repeats them."""

    def __init__(self):
        super().__init__()
        self.transaction, self.marks, self.offered = 0, 0, []
        self.tune()

    def tune(self, service=SERVICE, transport=1):
        self.service = service
        self.put(0, section(0, transport, struct.pack(">HH", service, 0xE000 | PMT_PID)))
        data = struct.pack(">BH", 0x0D, 0xE000 | DATA_PID) + loop(bytes.fromhex("520140 fd0a000c333f00030000ffbf"))
        ait = struct.pack(">BH", 0x05, 0xE000 | AIT_PID) + loop(descriptor(0x6F, b"\x80\x10\xe0"))
        self.put(PMT_PID, section(2, service, struct.pack(">HH", 0xE000 | PCR_PID, 0xF000) + data + ait))
        return self.pcr(1, 1.1, 1.2)

    def twice(self, pid, *sections):
        for one in sections * 2:
            self.put(pid, one)
        return self

    def ait(self, *entries, version=0):
        return self.twice(AIT_PID, ait_section(*entries, version=version))

    def programme(self, event_id, version):
        event = event_id.to_bytes(2) + bcd_time(61205, "190000") + b"\2\0\0\x80\0"
        return self.twice(0x12, section(0x4E, self.service, struct.pack(">HHBB", 1, 0x7FE0, 0, 0x4E) + event, version))

    def carousel(self, data_event=1, quit_signal=0, app_event=1, modules=None, lost=()):
        self.transaction += 1
        download, modules = data_event << 28 | 0x0FFFFFFF, modules or {}
        body = struct.pack(">IHBBIIHH", download, BLOCK, 0, 0, 0, 0, 0, len(modules))
        for number, (data, descriptors) in modules.items():
            body += struct.pack(">HIBB", number, len(data), 0, len(descriptors)) + descriptors
        private = descriptor(0xE0, bytes([quit_signal])) + descriptor(0xE1, bytes([app_event]))
        dii = dsmcc(0x1002, 0x80000000 | self.transaction, body + len(private).to_bytes(2) + private)
        sections = [section(0x3B, self.transaction, dii)]
        for number, (data, _) in modules.items():
            starts = range(0, 0 if number in lost else len(data), BLOCK)
            for block, start in reversed(list(enumerate(starts))):
                ddb = dsmcc(0x1003, download, struct.pack(">HBBH", number, 0, 0xFF, block) + data[start:][:BLOCK])
                sections.append(numbered_section(0x3C, number, ddb, 0, block % 256, min(len(starts) - 1, 255)))
        return self.twice(DATA_PID, *sections)

    def mark(self, text):
        """A plain message, which shows how far the stream has been read."""
        self.marks += 1
        return self.message(text.encode(), self.marks)

    def offer(self, name):
        """Lists one more application, which shows how far the signals for applications have been obeyed."""
        self.offered.append(entry(100 + len(self.offered), "http://tv.test/", PRESENT, name=name))
        return self.ait(*self.offered, version=len(self.offered))


class Channel:
    """Serves `air` as a live stream; `send` puts on the air what has been added to it."""

    def __init__(self, web):
        self.web, self.air, self.chunks = web, Broadcast(), queue.Queue()
        self.url = web.add("/channel", self.stream)

    def send(self):
        self.chunks.put(self.air.take())

    def stream(self, request):
        request.answer(self.chunks.get())
        while not self.web.ending.is_set():
            try:
                request.wfile.write(self.chunks.get(timeout=0.02))
            except queue.Empty:
                request.wfile.write(Air().pcr(1.2, 1.2, 1.2).take())
