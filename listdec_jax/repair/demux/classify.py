"""Classifying a link frame: is it the video's or other traffic, and is it clean or damaged?

The headers of a damaged link frame cannot be believed. It is read through a `Flow`, which knows what the
other link frames of its stream look like.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, NamedTuple

from listdec_jax.bitstream.codecs import Codec
from listdec_jax.link import payload_rules, wrappers
from listdec_jax.link.crc import Crc
from listdec_jax.link.links import LinkFrame
from listdec_jax.link.rtp import RtpPacket
from listdec_jax.link.udp import Layout
from listdec_jax.repair.demux.streams import (
    NO_CHECKSUM,
    WEAK_CRC_BITS,
    WRONG_CHECKSUM,
    Stream,
    hamming_distance,
    identity_of,
    rtp_packets_in,
    tail_size,
    verified_trailer_size,
)
from listdec_jax.repair.demux.video_stream import MAX_IDENTITY_ERRORS, VideoStream

_PLAIN_RTP_BYTE = 0x80  # an RTP header's first byte: version 2, with no padding, extension or CSRC


class Classification(NamedTuple):
    """Says what a link frame is, and holds what the receiver needs of it."""

    kind: Literal["clean", "damaged", "cut_short", "other_traffic"]
    packets: tuple[RtpPacket, ...] = ()  # if it is clean; a Wi-Fi aggregate holds several
    flow: "Flow | None" = None  # if it is damaged
    data: bytes = b""  # if it is damaged: its bytes without any trailer after the CRC


def classify(link_frame: LinkFrame, video: VideoStream) -> Classification:
    """Tells whether a link frame is the video's, and in what state it came."""
    if packets := _clean_packets(link_frame, video):
        return Classification("clean", packets)
    nearest = _nearest_stream(link_frame, video)
    if not nearest:
        return Classification("other_traffic")
    stream, layout = nearest
    data = link_frame.data
    _, end = layout.ends(data)
    if not link_frame.whole and end > len(data):
        return Classification("cut_short")

    trailer = _expected_trailer_size(link_frame, layout, stream)
    crc = None if trailer is None else link_frame.link.crc
    crc_fails = crc is not None and verified_trailer_size(link_frame, end) is None
    if not (crc_fails or link_frame.marked_bad or _checksum_fails(data, layout, stream)):
        return Classification("other_traffic")  # it is undamaged, so it only resembles the video
    habits = stream.habits[video.codec]
    is_left_out = NO_CHECKSUM in habits and not layout.has_checksum(data)
    has_checksum = stream.has_checksum and WRONG_CHECKSUM not in habits and not is_left_out
    flow = Flow(stream, layout, video.codec, crc, has_checksum, video.other_payload_types(stream))
    return Classification("damaged", flow=flow, data=data[: len(data) - (trailer or 0)])


@dataclass(frozen=True)
class Flow:
    """Reads a damaged link frame, or a correction of it, by what is known of its stream."""

    stream: Stream
    layout: Layout
    codec: Codec
    crc: Crc | None  # None if the link frame has none, and only its checksum failed
    has_checksum: bool  # whether the UDP checksum of the packet that was sent is known to hold
    other_payload_types: Collection[int] = ()  # that the sender uses beside the video's

    def owns(self, link_frame: bytes) -> bool:
        """Tells whether a link frame has this flow's layout, addresses, ports and SSRC."""
        same_layout = Layout.of(link_frame, self.layout.ip) == self.layout
        return same_layout and identity_of(link_frame, self.layout) == self.stream.identity

    def sensible_packet(self, corrected: bytes, check_payload: bool = True) -> RtpPacket | None:
        """Returns the packet of a corrected link frame, if its headers keep the rules that the sender keeps.

        Without `check_payload`, only the headers of IP, UDP and RTP count.
        """
        habits = self.stream.habits[self.codec]
        _, end = self.layout.ends(corrected)
        checksum_fails = self.has_checksum and self.layout.residue(corrected, end)
        if checksum_fails or not self.owns(corrected) or self.layout.broken_rules(corrected) - habits:
            return None
        packet = RtpPacket.parse(corrected[self.layout.payload : end])
        if packet and packet.payload_type in self.other_payload_types:
            return packet._replace(payload=b"")  # it only takes up a sequence number
        if not packet or packet.payload_type != self.stream.payload_type:
            return None
        if check_payload and payload_rules.broken_rules(packet.payload, self.codec) - habits:
            return None
        return packet

    def agreed_end(self, damaged: bytes) -> int | None:
        """Returns where the datagram ends, if two of IP, UDP and the link frame's own length agree."""
        size = self._size_without_crc(damaged)
        ends = [*self.layout.ends(damaged), size]
        for end in ends:
            if ends.count(end) > 1 and self.layout.payload < end <= size:
                return end
        return None

    def as_received(self, damaged: bytes) -> RtpPacket | None:
        """Returns the packet of a damaged link frame without repairing it, if it can be read at all."""
        end = self.agreed_end(damaged) or self._size_without_crc(damaged)
        data = damaged[self.layout.payload : end]
        # The first byte says where the payload lies, so it becomes the nearest that the stream has had.
        known = sorted(self.stream.rtp_first_bytes) or [_PLAIN_RTP_BYTE]
        received = int.from_bytes(data[:1])
        nearest = min(known, key=lambda byte: (byte ^ received).bit_count())
        for first_byte in (nearest, _PLAIN_RTP_BYTE):
            if packet := RtpPacket.parse(bytes([first_byte]) + data[1:]):
                return packet._replace(ssrc=self.stream.ssrc)
        return None

    def _size_without_crc(self, link_frame: bytes) -> int:
        return len(link_frame) - (self.crc.size if self.crc else 0)


def _clean_packets(link_frame: LinkFrame, video: VideoStream) -> tuple[RtpPacket, ...]:
    """Returns the undamaged packets of the video that a link frame holds."""
    streams = [*video.retransmissions, *video.streams]
    ours = {stream.identity: stream for stream in streams if stream.link == link_frame.link}
    packets = []
    for layout, packet in rtp_packets_in(link_frame):
        stream = ours.get(identity_of(link_frame.data, layout))
        if not stream or not _is_undamaged(link_frame, layout, stream):
            continue
        has_its_type = packet.payload_type == stream.payload_type
        if stream in video.streams:
            # Another payload type, such as a keep-alive's, only takes up a sequence number.
            packets.append(packet if has_its_type else packet._replace(payload=b""))
        elif has_its_type and packet.payload and (original := stream.original):
            resent = wrappers.retransmitted(packet)
            packets.append(resent._replace(ssrc=original.ssrc, payload_type=original.payload_type))
    return tuple(packets)


def _nearest_stream(link_frame: LinkFrame, video: VideoStream) -> tuple[Stream, Layout] | None:
    """Returns the video's stream and layout that a link frame resembles, unless another stream is nearer."""

    def wrong_bits(stream: Stream, layout: Layout) -> int:
        return hamming_distance(identity_of(link_frame.data, layout), stream.identity)

    on_its_link = [stream for stream in video.streams if stream.link == link_frame.link]
    choices = [(stream, layout) for stream in on_its_link for layout in stream.layouts]
    if not choices:
        return None
    stream, layout = min(choices, key=lambda choice: wrong_bits(*choice))
    fewest = wrong_bits(stream, layout)
    if fewest > MAX_IDENTITY_ERRORS:
        return None
    nearer = (other for other in video.probe.streams.values() if wrong_bits(other, layout) < fewest)
    if fewest > 0 and any(map(video.is_real, nearer)):
        return None
    return stream, layout


def _is_undamaged(link_frame: LinkFrame, layout: Layout, stream: Stream) -> bool:
    data = link_frame.data
    _, end = layout.ends(data)
    if verified_trailer_size(link_frame, end) is not None:
        return link_frame.link.crc.width > WEAK_CRC_BITS or not _checksum_fails(data, layout, stream)
    should_have_crc = _expected_trailer_size(link_frame, layout, stream) is not None
    if should_have_crc or link_frame.marked_bad:
        return False
    return end <= len(data) and not _checksum_fails(data, layout, stream)


def _expected_trailer_size(link_frame: LinkFrame, layout: Layout, stream: Stream) -> int | None:
    """Returns how many bytes should follow this link frame's CRC, or None if it should have no CRC."""
    if link_frame.has_crc is not None:
        return 0 if link_frame.has_crc else None
    end_by_ip, end_by_udp = layout.ends(link_frame.data)
    if end_by_ip != end_by_udp:  # a length is damaged, so the size of the tail is unknown
        return min(stream.trailers.values(), default=None)
    return stream.trailers.get(tail_size(link_frame, end_by_udp))


def _checksum_fails(data: bytes, layout: Layout, stream: Stream) -> bool:
    """Tells whether a link frame has a UDP checksum that should hold, and does not."""
    is_filled_in = layout.has_checksum(data) and not layout.checksum_is_left_to_the_card(data)
    if not (stream.has_checksum and is_filled_in):
        return False
    _, end = layout.ends(data)
    return bool(layout.residue(data, end))
