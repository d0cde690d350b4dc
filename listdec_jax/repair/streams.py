"""One RTP stream of a capture: the evidence that its frames give, damaged or not."""

import ipaddress
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from listdec_jax.bitstream.codecs import CODECS, H264, HEVC, Codec
from listdec_jax.bitstream.parameter_sets import is_sequence_set
from listdec_jax.link import payloads, rtp, transports
from listdec_jax.link.links import Link, LinkFrame
from listdec_jax.link.udp import Layout

_RECENT_TIMES = 64


@dataclass(eq=False)
class Stream:
    link: Link
    identity: bytes  # addresses, ports and SSRC
    payload_type: int
    first: int  # frame numbers
    last: int = 0
    layouts: Counter[Layout] = field(default_factory=Counter)
    counts: Counter[Any] = field(default_factory=Counter)
    # Bytes after a sound FCS, by the bytes after the datagram.
    trailers: dict[int, int] = field(default_factory=dict)
    rtp_starts: set[int] = field(default_factory=set)  # of verified packets
    payload_starts: set[int] = field(default_factory=set)
    # The codecs in which each timestamp opened a picture.
    recent_times: dict[int, set[Codec]] = field(default_factory=dict)

    @property
    def ssrc(self) -> int:
        return int.from_bytes(self.identity[-4:])

    @property
    def port(self) -> int:
        return int.from_bytes(self.identity[-6:-4])

    @property
    def route(self) -> tuple[bytes, int]:
        """What a sender keeps when it restarts."""
        return self.identity[:-8], self.port

    @property
    def fcs_trailers(self) -> dict[int, int]:
        """If no FCS was ever sound, four spare bytes are a damaged one, unless the checksums all hold."""
        all_is_well = self.counts["checksum holds"] >= 0.9 * self.counts["packets"]
        return self.trailers or ({4: 0} if self.counts["room for an FCS"] and not all_is_well else {})

    @property
    def has_checksum(self) -> bool:
        """A sender that leaves the checksum to its network card captures wrong ones."""
        counts = self.counts
        if counts["CRC holds"]:
            return 2 * counts["both hold"] > counts["CRC holds"]
        if self.link.keeps_crc or self.fcs_trailers:
            return 2 * counts["checksum"] > counts["packets"]
        return 10 * counts["checksum holds"] > counts["packets"]

    def add(self, frame: LinkFrame, layout: Layout, packet: rtp.RtpPacket) -> None:
        data, end = frame.data, layout.ends(frame.data)[1]
        trailer, tail = trailer_after_crc(frame, end), tail_of(frame, end)
        checksum_holds = layout.has_checksum(data) and not layout.residue(data, end)
        if trailer is not None:
            self.trailers[tail] = trailer
        if trailer is not None or checksum_holds:
            self.rtp_starts.add(data[layout.payload])
        self.last = frame.number
        self.layouts[layout] += 1
        self.counts.update(
            {
                "packets": 1,
                "bytes": len(packet.payload),
                "CRC holds": trailer is not None,
                "checksum": layout.has_checksum(data),
                "checksum holds": checksum_holds,
                "both hold": checksum_holds and trailer is not None,
                "room for an FCS": frame.has_crc is not False and tail == 4,
            }
        )
        if packet.payload:
            self._read(packet, suspect=trailer is None and (bool(frame.has_crc) or tail == 4))

    def _read(self, packet: rtp.RtpPacket, suspect: bool) -> None:
        new_time = packet.timestamp not in self.recent_times
        opened = self.recent_times.setdefault(packet.timestamp, set())
        if len(self.recent_times) > _RECENT_TIMES:
            del self.recent_times[next(iter(self.recent_times))]
        self.counts["suspect times"] += new_time and suspect
        self.payload_starts.add(packet.payload[0])
        self.counts.update(payloads=1, times=new_time)
        self.counts["transport stream"] += transports.is_mpeg_ts(packet.payload)
        for codec in CODECS.values():
            base_layer = codec == H264 or int.from_bytes(packet.payload[:2]) & 0x1F8 == 0
            if base_layer and payloads.makes_sense(packet.payload, codec):
                units = payloads.unit_starts(packet.payload, codec)
                self.counts[codec, "sensible"] += 1
                self.counts[codec, "slices"] += any(map(codec.is_slice, units))
                self.counts[codec, "sets"] += any(is_sequence_set(unit, codec) for unit in units)
                if codec not in opened and any(_is_first_slice(unit, codec) for unit in units):
                    opened.add(codec)
                    self.counts[codec, "openings"] += 1

    def could_be(self, codec: Codec) -> bool:
        mostly_sensible = 2 * self.counts[codec, "sensible"] > self.counts["payloads"]
        return mostly_sensible and self.counts[codec, "slices"] > 0

    def describe(self) -> dict[str, Any]:
        half = (len(self.identity) - 8) // 2
        source, destination = (str(ipaddress.ip_address(self.identity[at : at + half])) for at in (0, half))
        names = {"source": source, "destination": destination, "port": self.port, "ssrc": self.ssrc}
        return names | {"payload_type": self.payload_type, "packets": self.counts["packets"]}


def _is_first_slice(unit: bytes, codec: Codec) -> bool:
    """Without H.264's data partitions, which nobody sends, and which VP9 and Opus can resemble."""
    usual = codec == HEVC or codec.nal_type(unit) in (1, 5)
    return usual and codec.is_slice(unit) and codec.opens_picture(unit)


def datagrams(frame: LinkFrame) -> list[tuple[Layout, rtp.RtpPacket]]:
    """The RTP packets that a frame seems to hold."""
    data, found = frame.data, []
    for layout in filter(None, (Layout.of(data, offset) for offset in frame.link.ip_offsets(data))):
        packet = rtp.RtpPacket.parse(data[layout.payload : layout.ends(data)[1]])
        if packet and not packet.is_rtcp:
            found.append((layout, packet))
    return found


def identity(frame: bytes, layout: Layout) -> bytes:
    ports, ssrc = frame[layout.udp : layout.udp + 4], frame[layout.payload + 8 : layout.payload + 12]
    return frame[layout.addresses] + ports + ssrc


def wrong_bits(a: bytes, b: bytes) -> int:
    return (int.from_bytes(a) ^ int.from_bytes(b)).bit_count() if len(a) == len(b) else 8 * len(b)


def tail_of(frame: LinkFrame, end: int) -> int:
    """Bytes after the datagram and its padding."""
    size, shortest = len(frame.data), frame.link.shortest
    return size - (max(end, shortest) if size >= shortest else end)


def trailer_after_crc(frame: LinkFrame, end: int) -> int | None:
    """How many bytes follow a CRC that holds; None if there is none."""
    if frame.has_crc is False:
        return None
    crc, data = frame.link.crc, frame.data
    trailers = [0] if frame.has_crc else [0, max(tail_of(frame, end) - crc.size, 0)]
    return next((size for size in trailers if not crc.syndrome(data[: len(data) - size])), None)
