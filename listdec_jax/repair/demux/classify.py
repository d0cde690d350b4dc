"""Telling a frame of the video from other traffic, and a clean one from a damaged one.

Reading a damaged frame, by what its stream's other frames look like.
"""

from dataclasses import dataclass
from typing import NamedTuple

from listdec_jax.bitstream.codecs import Codec
from listdec_jax.link import payloads, rtp
from listdec_jax.link.crc import Crc
from listdec_jax.link.links import LinkFrame
from listdec_jax.link.rtp import RtpPacket
from listdec_jax.link.udp import Layout
from listdec_jax.repair.demux.streams import (
    Stream,
    datagrams,
    identity,
    tail_of,
    trailer_after_crc,
    wrong_bits,
)
from listdec_jax.repair.demux.video_stream import RESEMBLANCE, Video


@dataclass(frozen=True)
class Flow:
    stream: Stream
    layout: Layout
    codec: Codec
    crc: Crc | None  # None if the frame has none, and only its checksum failed
    has_checksum: bool

    def owns(self, frame: bytes) -> bool:
        same_layout = Layout.of(frame, self.layout.ip) == self.layout
        return same_layout and identity(frame, self.layout) == self.stream.identity

    def sensible_packet(self, frame: bytes) -> rtp.RtpPacket | None:
        """The packet, if every header of a candidate frame makes sense for this flow."""
        end = self.layout.ends(frame)[1]
        checksum_fails = self.has_checksum and self.layout.residue(frame, end)
        if checksum_fails or not self.owns(frame) or not self.layout.is_sound(frame):
            return None
        packet = rtp.RtpPacket.parse(frame[self.layout.payload : end])
        if not packet or packet.payload_type != self.stream.payload_type:
            return None
        return packet if not packet.payload or payloads.makes_sense(packet.payload, self.codec) else None

    def agreed_end(self, frame: bytes) -> int | None:
        """Where a damaged datagram ends, if two of IP, UDP and the frame's own length agree."""
        by_frame = self._without_crc(frame)
        ends = [*self.layout.ends(frame), by_frame]
        return next(
            (end for end in ends if ends.count(end) > 1 and self.layout.payload < end <= by_frame), None
        )

    def as_received(self, frame: bytes) -> rtp.RtpPacket | None:
        """The first byte says where the payload lies, so only a value that the stream has is believed."""
        data = frame[self.layout.payload : self.agreed_end(frame) or self._without_crc(frame)]
        known = self.stream.rtp_starts or {0x80}
        start = min(sorted(known), key=lambda byte: (byte ^ int.from_bytes(data[:1])).bit_count())
        packet = rtp.RtpPacket.parse(bytes([start]) + data[1:]) or rtp.RtpPacket.parse(b"\x80" + data[1:])
        return packet and packet._replace(ssrc=self.stream.ssrc)

    def _without_crc(self, frame: bytes) -> int:
        return len(frame) - (self.crc.size if self.crc else 0)


_WEAK_CRC = 16  # bits; up to here, damage slips through often enough to ask the checksum too


class Sorted(NamedTuple):
    kind: str  # "clean", "damaged", "cut_short" or "other_traffic"
    packets: tuple[RtpPacket, ...] = ()
    flow: Flow | None = None  # of a damaged frame, with its bytes up to the end of any CRC
    data: bytes = b""


def sort_frame(frame: LinkFrame, video: Video) -> Sorted:
    if packets := _clean_packets(frame, video):
        return Sorted("clean", packets)
    if not (nearest := _nearest(frame, video)):
        return Sorted("other_traffic")
    stream, layout = nearest
    end, trailer = layout.ends(frame.data)[1], _expected_trailer(frame, layout, stream)
    if not frame.whole and end > len(frame.data):
        return Sorted("cut_short")
    crc_fails = trailer is not None and trailer_after_crc(frame, end) is None
    if not (crc_fails or frame.marked_bad or _checksum_fails(frame, layout, stream)):
        return Sorted("other_traffic")
    flow = Flow(stream, layout, video.codec, None if trailer is None else frame.link.crc, stream.has_checksum)
    return Sorted("damaged", (), flow, frame.data[: len(frame.data) - (trailer or 0)])


def _clean_packets(frame: LinkFrame, video: Video) -> tuple[RtpPacket, ...]:
    ours = {stream.identity: stream for stream in video.streams if stream.link == frame.link}
    packets = []
    for layout, packet in datagrams(frame):
        if (stream := ours.get(identity(frame.data, layout))) and _is_intact(frame, layout, stream):
            # Another payload type, such as a keep-alive's, only takes up a sequence number.
            is_video = packet.payload_type == stream.payload_type
            packets.append(packet if is_video else packet._replace(payload=b""))
    return tuple(packets)


def _nearest(frame: LinkFrame, video: Video) -> tuple[Stream, Layout] | None:
    """The stream of ours that a frame resembles, unless it resembles another more."""

    def distance(stream: Stream, layout: Layout) -> int:
        return wrong_bits(identity(frame.data, layout), stream.identity)

    choices = [(ours, layout) for ours in video.streams if ours.link == frame.link for layout in ours.layouts]
    best = min(choices, key=lambda choice: distance(*choice), default=None)
    if not best or (least := distance(*best)) > RESEMBLANCE:
        return None
    nearer = (other for other in video.survey.streams.values() if distance(other, best[1]) < least)
    return None if least and any(map(video.stands_alone, nearer)) else best


def _is_intact(frame: LinkFrame, layout: Layout, stream: Stream) -> bool:
    _, end = layout.ends(frame.data)
    if trailer_after_crc(frame, end) is not None:
        return frame.link.crc.width > _WEAK_CRC or not _checksum_fails(frame, layout, stream)
    unchecked = _expected_trailer(frame, layout, stream) is None and not frame.marked_bad
    return unchecked and end <= len(frame.data) and not _checksum_fails(frame, layout, stream)


def _expected_trailer(frame: LinkFrame, layout: Layout, stream: Stream) -> int | None:
    """Bytes after the CRC that this frame should have; None if it has none."""
    if frame.has_crc is not None:
        return 0 if frame.has_crc else None
    (by_ip, by_udp), trailers = layout.ends(frame.data), stream.fcs_trailers
    return trailers.get(tail_of(frame, by_udp)) if by_ip == by_udp else min(trailers.values(), default=None)


def _checksum_fails(frame: LinkFrame, layout: Layout, stream: Stream) -> bool:
    data = frame.data
    filled_in = layout.has_checksum(data) and not layout.checksum_is_left_to_the_card(data)
    return stream.has_checksum and filled_in and bool(layout.residue(data, layout.ends(data)[1]))
