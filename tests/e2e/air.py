"""A transport stream writer that shares no code with the gateway's."""

import json
import struct
from collections import Counter

DATA_PID, PCR_PID, PMT_PID, SERVICE = 0x140, 0x1FF, 0x1F0, 1024


def crc(data):
    value = 0xFFFFFFFF
    for byte in data:
        value ^= byte << 24
        for _ in range(8):
            value = (value << 1 ^ (0x04C11DB7 if value >> 31 else 0)) & 0xFFFFFFFF
    return value.to_bytes(4)


def section(table, extension, body, version=0):
    head = struct.pack(">BHHBBB", table, 0xB000 | len(body) + 9, extension, 0xC1 | version % 32 << 1, 0, 0)
    return head + body + crc(head + body)


def split_sections(data):
    while data:
        size = 3 + (int.from_bytes(data[1:3]) & 0xFFF)
        yield data[:size]
        data = data[size:]


def bcd_time(day, hhmmss):
    return day.to_bytes(2) + bytes.fromhex(hhmmss)


def event_section(private_data, version, npt=None, clock=None):
    data = private_data if isinstance(private_data, bytes) else json.dumps(private_data, separators=(",", ":")).encode()
    when = b"\x00" + b"\xff" * 5
    if npt is not None:
        when = b"\x02" + (0x7F << 33 | round(npt * 90000)).to_bytes(5)
    if clock is not None:
        when = b"\x01" + clock
    body = b"\x00\x0f" + when + bytes([1, 3, version % 256]) + data
    return section(0x3D, 0, bytes([0x40, len(body)]) + body, version)


class Air:
    def __init__(self):
        self.packets, self.counters = [], Counter()

    def put(self, pid, data):
        payload = b"\x00" + data
        for start in range(0, len(payload), 184):
            head = struct.pack(">BHB", 0x47, (start == 0) << 14 | pid, 0x10 | self.counters[pid] % 16)
            self.counters[pid] += 1
            self.packets.append((head + payload[start : start + 184]).ljust(188, b"\xff"))
        return self

    def tables(self, data_pid=DATA_PID, version=0):
        self.put(0, section(0, 1, struct.pack(">HH", SERVICE, 0xE000 | PMT_PID)))
        stream = struct.pack(">BHH", 0x0D, 0xE000 | data_pid, 0xF003) + b"\x52\x01\x40"
        return self.put(PMT_PID, section(2, SERVICE, struct.pack(">HH", 0xE000 | PCR_PID, 0xF000) + stream, version))

    def pcr(self, *seconds):
        for second in seconds:
            field = b"\xb7\x10" + (round(second * 90000) << 15 | 0x7E00).to_bytes(6)
            self.packets.append((struct.pack(">BHB", 0x47, PCR_PID, 0x20) + field).ljust(188, b"\xff"))
        return self

    def npt_zero_at(self, second):
        body = b"\x00" + (0x7F << 33 | second * 90000).to_bytes(5) + b"\xff\xff\xff\xfe\0\0\0\0" + b"\0\1\0\1"
        return self.put(DATA_PID, section(0x3D, 0xFFFF, b"\x17\x12" + body))

    def time_of_day(self, when):
        table = b"\x73\x70\x0b" + when + b"\xf0\x00"
        return self.put(0x14, table + crc(table))

    def message(self, private_data, version, pid=DATA_PID, repeats=3, **when):
        for _ in range(repeats):
            self.put(pid, event_section(private_data, version, **when))
        return self

    def take(self, size=188):
        packets, self.packets = self.packets, []
        return b"".join(b"\0\0\0\0" + one if size == 192 else one.ljust(size, b"\0") for one in packets)
