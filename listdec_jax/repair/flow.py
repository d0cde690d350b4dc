"""Reading a damaged frame, by what its stream's other frames look like."""

from dataclasses import dataclass

from listdec_jax.bitstream.codecs import Codec
from listdec_jax.link import payloads, rtp
from listdec_jax.link.crc import Crc
from listdec_jax.link.udp import Layout
from listdec_jax.repair.streams import Stream, identity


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
