"""The stream probe, which finds a capture's RTP streams and concludes what each one carries.

Any link frame may be damaged, so no single one decides anything. Each `Stream` counts evidence, and the
conclusions are drawn from the counts.
"""

import ipaddress
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from listdec_jax.bitstream.annexb import START_CODE
from listdec_jax.bitstream.codecs import CODECS, H264, HEVC, Codec
from listdec_jax.bitstream.parameter_sets import is_sequence_set
from listdec_jax.link import payload_rules, payloads, sdp, transports, udp, wrappers
from listdec_jax.link.links import Link, LinkFrame
from listdec_jax.link.rtp import CLOCK, RtpPacket, distance
from listdec_jax.link.udp import Layout

# Damage and other traffic make up streams and formats without end, so their numbers are bounded.
_MAX_STREAMS = 4096
_MAX_FORMATS = 256
_RECENT_TIMESTAMPS = 64  # that a stream remembers, so that a reordered packet does not count as a new picture

_FIRST_VIDEO_TYPE = 24  # RFC 3551 gives the payload types below this to audio
_FIRST_DYNAMIC_TYPE = 35  # and those below this to older video codecs
_SDP_ENCODINGS = {"H264": H264, "H265": HEVC}
_HEVC_LAYER_ID_MASK = 0x1F8  # nuh_layer_id, in the two bytes of a NAL unit header
_H264_PLAIN_SLICE_TYPES = (1, 5)  # non-IDR and IDR
_FCS_BYTES = 4
WEAK_CRC_BITS = 16  # up to here, damage slips through a CRC often enough to ask the checksum too

# Two of a sender's habits. `Layout.broken_rules` and `payload_rules` name the others.
NO_CHECKSUM = "packets without a UDP checksum"
WRONG_CHECKSUM = "wrong UDP checksums"
CUT_BYTE_STREAM = "an Annex B stream cut into RTP packets without fragmentation units"

# A retransmission is of a packet this near to the latest of its stream.
_MAX_RESENT_PACKETS = 2048
_MAX_RESENT_TICKS = 5 * CLOCK
_MAX_NEIGHBOURS = 8  # streams between the same two addresses, among which its original is looked for

# Without parameter sets, a stream is video if this share of its timestamps comes with a first slice.
_FIRST_SLICE_SHARE = 0.8
_DAMAGE_ALLOWANCE = 0.5  # taken off for each timestamp that was first seen in a damaged link frame
_MIN_CLEAN_PACKETS = 3  # fewer are too few for that test
_MAX_USUAL_FIRST_BYTES = 4  # a codec's payloads may start with this many different bytes, however few
_UNDAMAGED_SHARE = 0.9  # of a stream's checksums hold, if it is undamaged


class StreamProbe:
    """Sorts a capture's link frames into RTP streams, and says what each stream carries.

    Attributes:
      streams: The streams, by their link, identity and payload type.
      unsupported: The number of link frames of each transport or link type that cannot be read, by its name.
    """

    def __init__(self, given_formats: Sequence[sdp.Format]) -> None:
        self.streams: dict[tuple[Link, bytes, int], Stream] = {}
        self.unsupported: Counter[str] = Counter()
        self._given_formats = given_formats
        self._overheard_formats: dict[sdp.Format, None] = {}  # an ordered set, from any SDP in the capture
        # The latest packet of each stream that was lately active, by the streams' addresses.
        self._latest: dict[bytes, dict[Stream, RtpPacket]] = {}

    def add(self, link_frame: LinkFrame) -> None:
        """Takes the evidence of one link frame, damaged or not."""
        packets = rtp_packets_in(link_frame)
        if not packets:
            self._add_other_traffic(link_frame)
        for layout, packet in packets:
            key = (link_frame.link, identity_of(link_frame.data, layout), packet.payload_type)
            if key not in self.streams:
                self.streams[key] = Stream(*key, first_number=link_frame.number)
            self.streams[key].add(link_frame, layout, packet)
            self._look_for_original(self.streams[key], packet)
        if len(self.streams) > _MAX_STREAMS:
            kept = set(self.by_size()[: _MAX_STREAMS // 2])
            self.streams = {key: stream for key, stream in self.streams.items() if stream in kept}
            self._latest.clear()

    def by_size(self) -> list["Stream"]:
        """Returns the streams, the one with the most bytes of payload first."""
        return sorted(self.streams.values(), key=lambda stream: -stream.counts["bytes"])

    def format_of(self, stream: "Stream") -> sdp.Format | None:
        """Returns the SDP format that describes a stream, by preference one with parameter sets.

        Formats are matched by port and payload type. One with another port counts too, if it names a video
        codec that the stream's packets agree with.
        """
        formats = [*self._given_formats, *self._overheard_formats]
        matches = [
            described
            for described in formats
            if described.port == stream.port and described.payload_type == stream.payload_type
        ]
        for described in formats:
            codec = _SDP_ENCODINGS.get(described.encoding)
            may_be_meant = described.payload_type == stream.payload_type or described in self._given_formats
            if codec and may_be_meant and stream.could_be(codec):
                matches.append(described)
        if not matches:
            return None
        alike = [described for described in matches if described.encoding == matches[0].encoding]
        return next((described for described in alike if described.parameter_sets), matches[0])

    def content_of(self, stream: "Stream", claimed: Codec | None = None) -> Codec | str:
        """Returns a stream's codec if it is HEVC or H.264, or else words for what it carries.

        The strongest evidence is a sequence parameter set. Then come the codec that the user `claimed`, the
        SDP, and last the look of the payloads.
        """
        counts = stream.counts
        described = self.format_of(stream)
        if counts["transport stream"] > counts["payloads"] / 2:
            return transports.MPEG_TS
        if counts["program stream"] > counts["timestamps"] / 4:  # its audio may have timestamps of its own
            return transports.MPEG_PS
        if any(stream.is_cut_byte_stream(codec) for codec in CODECS.values()):
            return CUT_BYTE_STREAM
        if described and described.interleaved:
            return "interleaved RTP"
        if stream.payload_type < _FIRST_VIDEO_TYPE:
            return "audio"
        if stream.payload_type < _FIRST_DYNAMIC_TYPE:
            return "another codec"

        possible = [codec for codec in CODECS.values() if stream.could_be(codec)]
        if proven := [codec for codec in possible if counts[codec, "sequence sets"]]:
            return max(proven, key=lambda codec: counts[codec, "sequence sets"])
        if stream.original:
            return wrappers.RTX
        if _is_red(stream, possible):
            return wrappers.RED
        if claimed in possible:
            return claimed
        if not described:
            return _content_by_look(stream, possible)
        if described.encrypted:
            return "SRTP"
        named = _SDP_ENCODINGS.get(described.encoding)
        return named if named in possible else described.encoding

    def _look_for_original(self, stream: "Stream", packet: RtpPacket) -> None:
        """Counts the streams between the same addresses of which this packet may be a retransmission."""
        neighbours = self._latest.setdefault(stream.addresses, {})
        neighbours.pop(stream, None)
        for other, latest in neighbours.items():
            if other.payload_type != stream.payload_type and _may_be_resent(packet, latest):
                stream.resent_from[other] += 1
        neighbours[stream] = packet
        if len(neighbours) > _MAX_NEIGHBOURS:
            del neighbours[next(iter(neighbours))]

    def _add_other_traffic(self, link_frame: LinkFrame) -> None:
        """Counts an unsupported transport, or else looks for SDP in a link frame that holds no RTP."""
        if name := transports.other_transport(link_frame):
            self.unsupported[name] += 1
        elif len(self._overheard_formats) < _MAX_FORMATS:
            self._overheard_formats |= dict.fromkeys(sdp.formats_in(link_frame.data))


def _may_be_resent(packet: RtpPacket, latest: RtpPacket) -> bool:
    """Tells whether a packet, read as RTX, holds video from about the place and time of `latest`."""
    original = wrappers.retransmitted(packet)
    return (
        abs(distance(original.sequence, latest.sequence, bits=16)) < _MAX_RESENT_PACKETS
        and abs(distance(original.timestamp, latest.timestamp, bits=32)) < _MAX_RESENT_TICKS
        and any(payload_rules.is_readable(original.payload, codec) for codec in CODECS.values())
    )


def _is_red(stream: "Stream", possible: list[Codec]) -> bool:
    """Tells whether a stream holds video inside RED. HEVC's fragments can look so, but never show an SPS."""
    counts = stream.counts
    starts_most_pictures = counts["first slices in RED"] > counts["timestamps"] / 2
    return starts_most_pictures and (counts["sequence sets in RED"] > 0 or not possible)


def _content_by_look(stream: "Stream", possible: list[Codec]) -> Codec | str:
    """Judges a stream that has neither parameter sets nor an SDP."""
    counts = stream.counts
    needed = _FIRST_SLICE_SHARE * counts["timestamps"] - _DAMAGE_ALLOWANCE * counts["suspect timestamps"]
    likely = [codec for codec in possible if counts[codec, "first slices"] > needed]
    if likely and (counts["packets"] >= _MIN_CLEAN_PACKETS or counts["suspect timestamps"]):
        return max(likely, key=lambda codec: counts[codec, "first slices"])
    most_possible = min(counts["payloads"], 256)  # different first bytes
    looks_random = len(stream.payload_first_bytes) > max(most_possible / 2, _MAX_USUAL_FIRST_BYTES)
    return "SRTP, or other random bytes" if looks_random else "audio or another codec"


@dataclass(eq=False)
class Stream:
    """Gathers the evidence that the link frames of one RTP stream give."""

    link: Link
    identity: bytes  # as `identity_of` gives it
    payload_type: int
    first_number: int  # of its first link frame
    last_number: int = 0
    layouts: Counter[Layout] = field(default_factory=Counter)
    # Keyed by the name of a piece of evidence, or by (codec, name) if it depends on the codec.
    counts: Counter[Any] = field(default_factory=Counter)
    # The trailer sizes of the link frames whose CRC held, by their tail sizes.
    verified_trailers: dict[int, int] = field(default_factory=dict)
    rtp_first_bytes: set[int] = field(default_factory=set)  # of the packets whose CRC or checksum held
    payload_first_bytes: set[int] = field(default_factory=set)
    # For each recent timestamp, the codecs under which one of its packets held a picture's first slice.
    recent_timestamps: dict[int, set[Codec]] = field(default_factory=dict)
    # The names of the rules that its clean packets break, under each codec.
    habits: dict[Codec, set[str]] = field(default_factory=lambda: {HEVC: set(), H264: set()})
    resent_from: Counter["Stream"] = field(
        default_factory=Counter
    )  # its packets that may be RTX, by original

    @property
    def addresses(self) -> bytes:
        return self.identity[:-8]

    @property
    def port(self) -> int:
        """The destination port."""
        return int.from_bytes(self.identity[-6:-4])

    @property
    def ssrc(self) -> int:
        return int.from_bytes(self.identity[-4:])

    @property
    def route(self) -> tuple[bytes, int]:
        """The addresses and the destination port, which a sender keeps when it restarts."""
        return self.addresses, self.port

    @property
    def trailers(self) -> dict[int, int]:
        """The trailer size that goes with each tail size; empty if the capture seems to have no FCS.

        If no FCS ever held, four spare bytes are taken for a damaged one, unless nearly all checksums hold.
        """
        if self.verified_trailers:
            return self.verified_trailers
        is_undamaged = self.counts["checksum holds"] >= _UNDAMAGED_SHARE * self.counts["packets"]
        return {_FCS_BYTES: 0} if self.counts["room for an FCS"] and not is_undamaged else {}

    @property
    def has_crc(self) -> bool:
        """Whether the capture kept the link's CRC."""
        return bool(self.link.keeps_crc or self.trailers)

    @property
    def has_checksum(self) -> bool:
        """Whether its UDP checksums are usable. Those left to the network card are captured wrong."""
        counts = self.counts
        if counts["CRC holds"]:
            return counts["both hold"] > counts["CRC holds"] / 2
        if self.has_crc:  # every link frame is damaged, so it only counts whether the field is filled in
            return counts["checksum is present"] > counts["packets"] / 2
        # Damage may spoil most checksums, but far fewer than a tenth hold by accident.
        return counts["checksum holds"] > counts["packets"] / 10

    @property
    def original(self) -> "Stream | None":
        """The stream whose packets this one sends again, if it is an RTX stream."""
        needed = self.counts["payloads"] / 2
        return next((other for other, count in self.resent_from.items() if count > needed), None)

    def could_be(self, codec: Codec) -> bool:
        """Tells whether most payloads read as this codec and some are slices, or it plainly has pictures."""
        counts = self.counts
        mostly_readable = counts[codec, "readable"] > counts["payloads"] / 2
        # A sender may add any number of packets of its own kinds.
        has_pictures = (
            counts[codec, "sequence sets"] and counts[codec, "first slices"] > counts["timestamps"] / 2
        )
        return bool(has_pictures) or (mostly_readable and counts[codec, "slices"] > 0)

    def is_cut_byte_stream(self, codec: Codec) -> bool:
        """Tells whether its pictures open with start codes, and go on in packets that have no header."""
        counts = self.counts
        opens_with_start_codes = counts["start code first"] > counts["timestamps"] / 2
        return opens_with_start_codes and counts[codec, "sequence sets"] > 0 and counts[codec, "headless"] > 0

    def describe(self) -> dict[str, Any]:
        """Returns the fields that name it in the report."""
        address_size = len(self.addresses) // 2
        return {
            "source": str(ipaddress.ip_address(self.addresses[:address_size])),
            "destination": str(ipaddress.ip_address(self.addresses[address_size:])),
            "port": self.port,
            "ssrc": self.ssrc,
            "payload_type": self.payload_type,
            "packets": self.counts["packets"],
        }

    def add(self, link_frame: LinkFrame, layout: Layout, packet: RtpPacket) -> None:
        """Counts the evidence of one packet."""
        data = link_frame.data
        _, end = layout.ends(data)
        tail = tail_size(link_frame, end)
        trailer = verified_trailer_size(link_frame, end)
        crc_holds = trailer is not None
        checksum_holds = layout.has_checksum(data) and not layout.residue(data, end)
        if trailer is not None:
            self.verified_trailers[tail] = trailer
        if crc_holds and (
            checksum_holds or not layout.has_checksum(data) or self.link.crc.width > WEAK_CRC_BITS
        ):
            self._add_habits(data, layout, packet, checksum_holds)
        if crc_holds or checksum_holds:
            self.rtp_first_bytes.add(data[layout.payload])
        has_room_for_fcs = _outer_tail_size(link_frame, layout) == _FCS_BYTES
        self.last_number = link_frame.number
        self.layouts[layout] += 1
        self.counts.update(
            {
                "packets": 1,
                "bytes": len(packet.payload),
                "CRC holds": crc_holds,
                "checksum is present": layout.has_checksum(data),
                "checksum holds": checksum_holds,
                "both hold": checksum_holds and crc_holds,
                "room for an FCS": link_frame.has_crc is not False and has_room_for_fcs,
            }
        )
        if packet.payload:
            seems_to_have_crc = bool(link_frame.has_crc) or has_room_for_fcs
            self._add_payload(packet, suspect=seems_to_have_crc and not crc_holds)

    def _add_habits(self, data: bytes, layout: Layout, packet: RtpPacket, checksum_holds: bool) -> None:
        """Notes the rules that a clean packet breaks."""
        below_rtp = layout.broken_rules(data)
        if not checksum_holds:
            below_rtp.add(WRONG_CHECKSUM if layout.has_checksum(data) else NO_CHECKSUM)
        for codec, habits in self.habits.items():
            habits.update(below_rtp, payload_rules.broken_rules(packet.payload, codec))

    def _add_payload(self, packet: RtpPacket, suspect: bool) -> None:
        """Counts what a payload says about the codec. It is `suspect` if its link frame seems damaged."""
        is_new_timestamp = packet.timestamp not in self.recent_timestamps
        codecs_with_first_slice = self.recent_timestamps.setdefault(packet.timestamp, set())
        if len(self.recent_timestamps) > _RECENT_TIMESTAMPS:
            del self.recent_timestamps[next(iter(self.recent_timestamps))]
        self.payload_first_bytes.add(packet.payload[0])
        counts = self.counts
        counts["payloads"] += 1
        counts["timestamps"] += is_new_timestamp
        counts["suspect timestamps"] += is_new_timestamp and suspect
        counts["transport stream"] += transports.is_mpeg_ts(packet.payload)
        counts["program stream"] += transports.opens_mpeg_ps_pack(packet.payload)
        has_start_code = packet.payload.startswith((START_CODE, b"\0" + START_CODE))
        counts["start code first"] += has_start_code
        if not any(counts[codec, "sequence sets"] for codec in CODECS.values()):
            self._add_as_red(packet.payload)
        for codec in CODECS.values():
            nal_units = _readable_units(packet.payload, codec)
            if nal_units is None:
                is_explained = suspect or has_start_code or payloads.is_fragment(packet.payload, codec)
                counts[codec, "headless"] += not is_explained
                continue
            counts[codec, "readable"] += 1
            counts[codec, "slices"] += any(map(codec.is_slice, nal_units))
            counts[codec, "sequence sets"] += any(is_sequence_set(nal_unit, codec) for nal_unit in nal_units)
            if codec in codecs_with_first_slice:
                continue
            if any(_is_first_slice(nal_unit, codec) for nal_unit in nal_units):
                codecs_with_first_slice.add(codec)
                counts[codec, "first slices"] += 1

    def _add_as_red(self, payload: bytes) -> None:
        """Counts the video that a payload would hold if it were RED."""
        block = wrappers.primary_block(payload)
        for codec in CODECS.values():
            for nal_unit in _readable_units(block, codec) or []:
                self.counts["first slices in RED"] += _is_first_slice(nal_unit, codec)
                self.counts["sequence sets in RED"] += is_sequence_set(nal_unit, codec)


def _readable_units(payload: bytes, codec: Codec) -> list[bytes] | None:
    """Returns the NAL units that begin in a payload, or None unless it reads as this codec's base layer."""
    if not payload_rules.is_readable(payload, codec):
        return None
    nal_units = payloads.unit_starts(payload, codec)
    header = nal_units[0] if nal_units else payload
    in_base_layer = codec == H264 or not int.from_bytes(header[:2]) & _HEVC_LAYER_ID_MASK
    return nal_units if in_base_layer else None


def _is_first_slice(nal_unit: bytes, codec: Codec) -> bool:
    # H.264's data partitions do not count: nobody sends them, and VP9 and Opus can resemble them.
    is_usual = codec == HEVC or codec.nal_type(nal_unit) in _H264_PLAIN_SLICE_TYPES
    return is_usual and codec.is_slice(nal_unit) and codec.opens_picture(nal_unit)


# The parts of a link frame. Its tail is all that follows the datagram and any padding. That may be a CRC, and
# after the CRC a trailer that a network tap added.


def rtp_packets_in(link_frame: LinkFrame) -> list[tuple[Layout, RtpPacket]]:
    """Returns the RTP packets that a link frame seems to hold, each with the layout of its headers."""
    data = link_frame.data
    found = []
    for offset in link_frame.ip_offsets():
        layout = Layout.of(data, offset)
        if not layout:
            continue
        _, end = layout.ends(data)
        packet = RtpPacket.parse(data[layout.payload : end])
        if packet and not packet.is_rtcp:
            found.append((layout, packet))
    return found


def identity_of(data: bytes, layout: Layout) -> bytes:
    """Returns the fields that name a stream: both addresses, both ports (4 bytes), and the SSRC (4 bytes)."""
    ports = data[layout.udp : layout.udp + 4]
    ssrc = data[layout.payload + 8 : layout.payload + 12]
    return data[layout.addresses] + ports + ssrc


def tail_size(link_frame: LinkFrame, datagram_end: int) -> int:
    size = len(link_frame.data)
    shortest = link_frame.link.shortest
    padded_end = max(datagram_end, shortest) if size >= shortest else datagram_end
    return size - padded_end


def _outer_tail_size(link_frame: LinkFrame, layout: Layout) -> int:
    """Returns the size of the tail after any tunnel, whose own padding or FCS is not the link's."""
    data = link_frame.data
    outer = max(offset for offset in link_frame.link.ip_offsets(data) if offset <= layout.ip)
    if outer == layout.ip:
        _, end = layout.ends(data)
    else:
        end = udp.ip_end(data, outer, version=data[outer] >> 4)
    return tail_size(link_frame, end)


def verified_trailer_size(link_frame: LinkFrame, datagram_end: int) -> int | None:
    """Returns how many bytes follow a CRC that holds, or None if no CRC holds."""
    if link_frame.has_crc is False:
        return None
    crc = link_frame.link.crc
    data = link_frame.data
    sizes = [0]
    # If the capture does not say, the CRC may also lie right after the padding.
    if link_frame.has_crc is None:
        sizes.append(max(tail_size(link_frame, datagram_end) - crc.size, 0))
    return next((size for size in sizes if not crc.syndrome(data[: len(data) - size])), None)


def hamming_distance(a: bytes, b: bytes) -> int:
    """Returns the number of bits that differ. If the lengths differ, all the bits of `b` count."""
    if len(a) != len(b):
        return 8 * len(b)
    return (int.from_bytes(a) ^ int.from_bytes(b)).bit_count()
