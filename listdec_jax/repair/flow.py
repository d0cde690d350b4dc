"""Finding the video among a capture's traffic, and reading its frames."""

import collections
import functools
from dataclasses import dataclass

from listdec_jax.bitstream.codecs import CODECS, H264, HEVC, Codec
from listdec_jax.errors import InputError
from listdec_jax.link import payloads, rtp
from listdec_jax.link.links import LINKS, Link
from listdec_jax.link.pcap import Capture
from listdec_jax.link.udp import Layout

_LINK_TYPES = {link.pcap_type: link for link in LINKS.values()}
_MAX_FLOWS = 4096
_RESEMBLANCE = 8  # wrong bits that a damaged frame may have in the fields that name its flow


@dataclass(frozen=True)
class Flow:
    link: Link
    layout: Layout
    identity: bytes
    codec: Codec
    has_crc: bool  # ordinary Ethernet captures leave the FCS out
    has_checksum: bool  # the sender fills in the UDP checksum

    def resembles(self, frame: bytes) -> bool:
        found = _identity(frame, self.layout)
        differing = (int.from_bytes(found) ^ int.from_bytes(self.identity)).bit_count()
        return len(found) == len(self.identity) and differing <= _RESEMBLANCE

    def owns(self, frame: bytes) -> bool:
        return (
            _identity(frame, self.layout) == self.identity and Layout.of(frame, self.layout.ip) == self.layout
        )

    def packet(self, frame: bytes) -> rtp.RtpPacket | None:
        return rtp.RtpPacket.parse(frame[self.layout.payload : self.layout.ends(frame)[1]])

    def sensible_packet(self, frame: bytes) -> rtp.RtpPacket | None:
        """The packet, if every header of a candidate frame makes sense for this flow."""
        packet = self.packet(frame) if self.owns(frame) and self.layout.is_sound(frame) else None
        if not packet or (self.has_checksum and self.layout.residue(frame, self.layout.ends(frame)[1])):
            return None
        return packet if payloads.makes_sense(packet.payload, self.codec) else None

    def agreed_end(self, frame: bytes) -> int | None:
        """Where a damaged datagram ends, if two of IP, UDP and the frame's own length agree."""
        by_frame = len(frame) - self.link.crc.size
        ends = [*self.layout.ends(frame), by_frame]
        return next(
            (end for end in ends if ends.count(end) > 1 and self.layout.payload < end <= by_frame), None
        )

    def as_received(self, frame: bytes) -> rtp.RtpPacket | None:
        data = frame[self.layout.payload : self.agreed_end(frame) or -self.link.crc.size]
        return rtp.RtpPacket.parse(data) or rtp.RtpPacket.parse(b"\x80" + data[1:])


def find_flow(capture: Capture, port: int | None = None) -> Flow:
    """The RTP stream with the most video, by a vote of all frames, damaged or not."""
    votes: dict[tuple[Link, Layout, bytes], collections.Counter] = collections.defaultdict(
        collections.Counter
    )
    link_types = set()
    for link_type, frame, whole in capture:
        link_types.add(link_type)
        link = _LINK_TYPES.get(link_type)
        layout = Layout.of(frame, link.ip_offset(frame)) if link and whole else None
        if link and layout and (port is None or frame[layout.udp + 2 : layout.udp + 4] == port.to_bytes(2)):
            votes[link, layout, _identity(frame, layout)].update(_evidence(frame, link, layout))
        if len(votes) > _MAX_FLOWS:  # damage and other traffic make up flows without end
            for key in sorted(votes, key=lambda key: votes[key]["bytes"])[: _MAX_FLOWS // 2]:
                del votes[key]
    videos = {
        key: vote for key, vote in votes.items() if 2 * max(vote[name] for name in CODECS) > vote["frames"]
    }
    if not videos:
        known = not link_types or link_types & _LINK_TYPES.keys()
        cause = (
            "holds no RTP stream of HEVC or H.264"
            if known
            else f"link type {min(link_types)} is not supported"
        )
        raise InputError(f"{capture.path}: {cause}" + (" (it is cut off)" if capture.cut_off else ""))
    key, vote = max(videos.items(), key=lambda item: (item[1]["slices"] > 0, item[1]["bytes"]))
    codec = HEVC if 2 * vote["hevc"] > vote["frames"] else H264
    has_crc = vote["clean"] > 0 or 2 * vote["room for a CRC"] > vote["frames"]
    # A sender that leaves the checksum to its network card captures wrong ones.
    filled_in = vote["checksum holds"] >= vote["clean"] / 2 and 2 * vote["checksum"] > vote["frames"]
    return Flow(*key, codec, has_crc, filled_in)


def _identity(frame: bytes, layout: Layout) -> bytes:
    """Addresses, ports, SSRC and payload type."""
    header = frame[layout.payload : layout.payload + rtp.HEADER_SIZE]
    payload_type = bytes(byte & 127 for byte in header[1:2])
    return frame[layout.addresses] + frame[layout.udp : layout.udp + 4] + header[8:] + payload_type


def _evidence(frame: bytes, link: Link, layout: Layout) -> dict[str, int]:
    end = layout.ends(frame)[1]
    packet = rtp.RtpPacket.parse(frame[layout.payload : end])
    if not packet or 64 <= packet.payload_type < 96:  # RTCP
        return {"frames": 1}
    sense = functools.partial(payloads.makes_sense, packet.payload)
    hevc = sense(HEVC) and not packet.payload[0] & 1 and packet.payload[1] < 8  # the base layer
    codec, clean = HEVC if hevc else H264, not link.crc.syndrome(frame)
    return {
        "frames": 1,
        "bytes": len(frame),
        "hevc": hevc,
        "h264": sense(H264),
        "slices": any(map(codec.is_slice, payloads.unit_starts(packet.payload, codec))),
        "clean": clean,
        "room for a CRC": len(frame) >= end + link.crc.size and len(frame) != 60,
        "checksum": layout.has_checksum(frame),
        "checksum holds": clean and not layout.residue(frame, end),
    }
