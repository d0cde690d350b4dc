"""The RTP streams of a capture, and the evidence for what each one is."""

import ipaddress
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from listdec_jax.bitstream.codecs import CODECS, H264, HEVC, Codec
from listdec_jax.bitstream.parameter_sets import is_sequence_set
from listdec_jax.link import payloads, rtp, sdp, transports
from listdec_jax.link.links import Link, LinkFrame
from listdec_jax.link.udp import Layout

_MAX_STREAMS = 4096
_MAX_FORMATS = 256
_RECENT_TIMES = 64
_FIRST_DYNAMIC_TYPE = 35
_ENCODINGS = {"H264": H264, "H265": HEVC}


@dataclass(eq=False)
class Stream:
    link: Link
    identity: bytes  # addresses, ports and SSRC
    payload_type: int
    first: int  # frame numbers
    last: int = 0
    layouts: Counter[Layout] = field(default_factory=Counter)
    counts: Counter[Any] = field(default_factory=Counter)
    trailers: dict[int, int] = field(
        default_factory=dict
    )  # bytes after a sound FCS, by bytes after the datagram
    rtp_starts: set[int] = field(default_factory=set)  # of verified packets
    payload_starts: set[int] = field(default_factory=set)
    recent_times: dict[int, set[Codec]] = field(
        default_factory=dict
    )  # the codecs in which each opened a picture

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

    @property
    def is_real(self) -> bool:
        """Damage to a header makes up a stream, too."""
        return self.counts["CRC holds"] + self.counts["checksum holds"] > 0 or self.counts["packets"] > 2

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
        self.counts.update(payloads=1, times=new_time, transport_stream=transports.is_mpeg_ts(packet.payload))
        for codec in CODECS.values():
            base_layer = codec == H264 or int.from_bytes(packet.payload[:2]) & 0x1F8 == 0
            if base_layer and payloads.makes_sense(packet.payload, codec):
                units = payloads.unit_starts(packet.payload, codec)
                self.counts[codec, "sensible"] += 1
                self.counts[codec, "slices"] += any(map(codec.is_slice, units))
                self.counts[codec, "sets"] += any(is_sequence_set(unit, codec) for unit in units)
                if codec not in opened and any(map(codec.opens_picture, units)):
                    opened.add(codec)
                    self.counts[codec, "openings"] += 1

    def could_be(self, codec: Codec) -> bool:
        return (
            2 * self.counts[codec, "sensible"] > self.counts["payloads"] and self.counts[codec, "slices"] > 0
        )

    def describe(self) -> dict[str, Any]:
        half = (len(self.identity) - 8) // 2
        source, destination = (str(ipaddress.ip_address(self.identity[at : at + half])) for at in (0, half))
        names = {"source": source, "destination": destination, "port": self.port, "ssrc": self.ssrc}
        return names | {"payload_type": self.payload_type, "packets": self.counts["packets"]}


class Survey:
    """Takes a capture's frames one by one, damaged or not."""

    def __init__(self, given: list[sdp.Format]) -> None:
        self.streams: dict[tuple[Link, bytes, int], Stream] = {}
        self.refused: Counter[str] = Counter()  # frames, by the name of their transport
        self._given, self._overheard = given, dict[sdp.Format, None]()

    def add(self, frame: LinkFrame) -> None:
        found = datagrams(frame)
        for layout, packet in found:
            key = frame.link, identity(frame.data, layout), packet.payload_type
            if key not in self.streams:
                self.streams[key] = Stream(*key, frame.number)
            self.streams[key].add(frame, layout, packet)
        if not found and (name := transports.other_transport(frame)):
            self.refused[name] += 1
        elif not found and len(self._overheard) < _MAX_FORMATS:
            self._overheard |= dict.fromkeys(sdp.formats_in(frame.data))
        if len(self.streams) > _MAX_STREAMS:  # damage and other traffic make up streams without end
            by_size = sorted(self.streams.items(), key=lambda item: item[1].counts["bytes"])
            self.streams = dict(by_size[_MAX_STREAMS // 2 :])

    def format_of(self, stream: Stream) -> sdp.Format | None:
        """By port and payload type. Where the ports differ, a video's format counts if the packets agree."""
        formats = [*self._given, *self._overheard]
        fitting = [f for f in formats if f.encoding in _ENCODINGS and stream.could_be(_ENCODINGS[f.encoding])]
        matches = [f for f in formats if (f.port, f.payload_type) == (stream.port, stream.payload_type)]
        matches += [f for f in fitting if f.payload_type == stream.payload_type or f in self._given]
        same_kind = [f for f in matches if f.encoding == matches[0].encoding]
        return next((f for f in same_kind if f.parameter_sets), matches[0]) if matches else None

    def content_of(self, stream: Stream) -> Codec | str:
        """One of our codecs, or else words for what it is."""
        counts, described = stream.counts, self.format_of(stream)
        if 2 * counts["transport_stream"] > counts["payloads"]:
            return transports.MPEG_TS
        if described and described.interleaved:
            return "interleaved RTP"
        if stream.payload_type < _FIRST_DYNAMIC_TYPE:
            return "audio" if stream.payload_type < 24 else "another codec"
        possible = [codec for codec in CODECS.values() if stream.could_be(codec)]
        if proven := [codec for codec in possible if counts[codec, "sets"]]:
            return max(proven, key=lambda codec: counts[codec, "sets"])
        if described and _ENCODINGS.get(described.encoding) in possible and not described.encrypted:
            return _ENCODINGS[described.encoding]
        if described:
            return "SRTP" if described.encrypted else described.encoding
        # Without parameter sets, nearly every timestamp must come with the start of a picture.
        needed = 0.8 * counts["times"] - 0.5 * counts["suspect times"]
        if likely := [codec for codec in possible if counts[codec, "openings"] > needed]:
            return max(likely, key=lambda codec: counts[codec, "openings"])
        looks_random = len(stream.payload_starts) > max(min(counts["payloads"], 256) / 2, 4)
        return "SRTP, or other random bytes" if looks_random else "audio or another codec"


def datagrams(frame: LinkFrame) -> list[tuple[Layout, rtp.RtpPacket]]:
    """The RTP packets that a frame seems to hold."""
    data = frame.data
    layouts = filter(None, (Layout.of(data, offset) for offset in frame.link.ip_offsets(data)))
    parsed = (
        (layout, rtp.RtpPacket.parse(data[layout.payload : layout.ends(data)[1]])) for layout in layouts
    )
    return [(layout, packet) for layout, packet in parsed if packet and not packet.is_rtcp]


def identity(frame: bytes, layout: Layout) -> bytes:
    return (
        frame[layout.addresses]
        + frame[layout.udp : layout.udp + 4]
        + frame[layout.payload + 8 : layout.payload + 12]
    )


def tail_of(frame: LinkFrame, end: int) -> int:
    """Bytes after the datagram and its padding."""
    return len(frame.data) - (
        max(end, frame.link.shortest) if len(frame.data) >= frame.link.shortest else end
    )


def trailer_after_crc(frame: LinkFrame, end: int) -> int | None:
    """How many bytes follow a CRC that holds; None if there is none."""
    crc, data = frame.link.crc, frame.data
    trailers = (
        []
        if frame.has_crc is False
        else [0]
        if frame.has_crc
        else [0, max(tail_of(frame, end) - crc.size, 0)]
    )
    return next((size for size in trailers if not crc.syndrome(data[: len(data) - size])), None)
