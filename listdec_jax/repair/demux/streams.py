"""One RTP stream of a capture: the evidence that its frames give, damaged or not.

Finding a capture's streams, and concluding what each one is.
"""

import ipaddress
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from listdec_jax.bitstream.codecs import CODECS, H264, HEVC, Codec
from listdec_jax.bitstream.parameter_sets import is_sequence_set
from listdec_jax.link import payloads, rtp, sdp, transports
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


_MAX_STREAMS = 4096
_MAX_FORMATS = 256
_FIRST_VIDEO_TYPE, _FIRST_DYNAMIC_TYPE = 24, 35  # RFC 3551
_ENCODINGS = {"H264": H264, "H265": HEVC}


class Survey:
    """Takes a capture's frames one by one, damaged or not."""

    def __init__(self, given: Sequence[sdp.Format]) -> None:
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
            kept = set(self.by_size()[: _MAX_STREAMS // 2])
            self.streams = {key: stream for key, stream in self.streams.items() if stream in kept}

    def by_size(self) -> list[Stream]:
        return sorted(self.streams.values(), key=lambda stream: -stream.counts["bytes"])

    def format_of(self, stream: Stream) -> sdp.Format | None:
        """By port and payload type. Where the ports differ, a video's format counts if the packets agree."""
        formats = [*self._given, *self._overheard]
        fitting = [f for f in formats if f.encoding in _ENCODINGS and stream.could_be(_ENCODINGS[f.encoding])]
        matches = [f for f in formats if (f.port, f.payload_type) == (stream.port, stream.payload_type)]
        matches += [f for f in fitting if f.payload_type == stream.payload_type or f in self._given]
        same_kind = [f for f in matches if f.encoding == matches[0].encoding]
        return next((f for f in same_kind if f.parameter_sets), matches[0]) if matches else None

    def content_of(self, stream: Stream, claimed: Codec | None = None) -> Codec | str:
        """One of our codecs, or else words for what it is. The user's claim yields only to proof."""
        counts, described = stream.counts, self.format_of(stream)
        if 2 * counts["transport stream"] > counts["payloads"]:
            return transports.MPEG_TS
        if described and described.interleaved:
            return "interleaved RTP"
        if stream.payload_type < _FIRST_DYNAMIC_TYPE:
            return "audio" if stream.payload_type < _FIRST_VIDEO_TYPE else "another codec"
        possible = [codec for codec in CODECS.values() if stream.could_be(codec)]
        if proven := [codec for codec in possible if counts[codec, "sets"]]:
            return max(proven, key=lambda codec: counts[codec, "sets"])
        if claimed in possible:
            return claimed
        named = _ENCODINGS.get(described.encoding) if described and not described.encrypted else None
        if named in possible:
            return named
        if described:
            return "SRTP" if described.encrypted else described.encoding
        # Without parameter sets, nearly every timestamp must come with the start of a picture.
        needed = 0.8 * counts["times"] - 0.5 * counts["suspect times"]
        likely = [codec for codec in possible if counts[codec, "openings"] > needed]
        if likely and (counts["packets"] > 2 or counts["suspect times"]):
            return max(likely, key=lambda codec: counts[codec, "openings"])
        looks_random = len(stream.payload_starts) > max(min(counts["payloads"], 256) / 2, 4)
        return "SRTP, or other random bytes" if looks_random else "audio or another codec"
