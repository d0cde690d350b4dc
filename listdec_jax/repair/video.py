"""Choosing the video among a capture's streams, and telling its frames from the rest."""

from typing import Any, NamedTuple

from listdec_jax.bitstream.codecs import CODECS, Codec
from listdec_jax.errors import InputError
from listdec_jax.link import rtp
from listdec_jax.link.links import LinkFrame
from listdec_jax.link.udp import Layout
from listdec_jax.repair.flow import Flow
from listdec_jax.repair.settings import RepairSettings
from listdec_jax.repair.streams import Stream, Survey, datagrams, identity, tail_of, trailer_after_crc

_RESEMBLANCE = 12  # wrong bits that a damaged frame may have in the fields that name its stream
_STRAGGLERS = 32  # frames by which a sender's old stream may outlast the start of its new one
_LISTED = 64


class Reading(NamedTuple):
    kind: str  # "clean", "damaged", "cut_short" or "other_traffic"
    packets: tuple[rtp.RtpPacket, ...] = ()
    flow: Flow | None = None  # of a damaged frame, with its bytes up to the end of any CRC
    data: bytes = b""


class Video:
    """The stream with the most video, and those that the same sender had before and after it."""

    def __init__(self, survey: Survey, settings: RepairSettings, name: object) -> None:
        self._survey, self._settings = survey, settings
        if not (videos := self._videos()):
            raise InputError(f"{name}: {self._why_none()}")
        largest = max(videos, key=lambda stream: stream.counts["bytes"])
        self.codec, self.streams = videos[largest], [largest]
        self.follow_restarts()

    @property
    def described_sets(self) -> tuple[bytes, ...]:
        described = self._survey.format_of(self.streams[0])
        return described.parameter_sets if described else ()

    @property
    def has_sets(self) -> bool:
        return any(stream.counts[self.codec, "sets"] for stream in self.streams) or bool(self.described_sets)

    def follow_restarts(self, pictures: int = 0) -> None:
        """Takes in the streams that have had more than so many pictures."""
        for stream, codec in sorted(self._videos().items(), key=lambda item: -item[0].counts["bytes"]):
            same_sender = codec == self.codec and stream.route == self.streams[0].route and stream.is_real
            if (
                same_sender
                and stream.counts["times"] > pictures
                and all(_apart(stream, ours) for ours in self.streams)
            ):
                self.streams.append(stream)
        self.streams.sort(key=lambda stream: stream.first)

    def listing(self) -> list[dict[str, Any]]:
        real = [stream for stream in self._survey.streams.values() if self._stands_alone(stream)]
        largest = sorted(real, key=lambda stream: (stream not in self.streams, -stream.counts["bytes"]))[
            :_LISTED
        ]
        return [s.describe() | {"content": self._name_of(s), "chosen": s in self.streams} for s in largest]

    def read(self, frame: LinkFrame) -> Reading:
        found, ours = (
            datagrams(frame),
            {stream.identity: stream for stream in self.streams if stream.link == frame.link},
        )
        packets = [
            # Another payload type, such as a keep-alive's, only takes up a sequence number.
            packet if packet.payload_type == stream.payload_type else packet._replace(payload=b"")
            for layout, packet in found
            if (stream := ours.get(identity(frame.data, layout))) and _is_intact(frame, layout, stream)
        ]
        if packets:
            return Reading("clean", tuple(packets))
        stream, layout = self._nearest(frame)
        if not stream or not layout or trailer_after_crc(frame, layout.ends(frame.data)[1]) is not None:
            return Reading("other_traffic")
        if not frame.whole and layout.ends(frame.data)[1] > len(frame.data):
            return Reading("cut_short")
        trailer = _trailer(frame, layout, stream)
        if trailer is None and not (frame.marked_bad or _checksum_fails(frame, layout, stream)):
            return Reading("other_traffic")
        flow = Flow(
            stream, layout, self.codec, None if trailer is None else frame.link.crc, stream.has_checksum
        )
        return Reading("damaged", (), flow, frame.data[: len(frame.data) - (trailer or 0)])

    def _nearest(self, frame: LinkFrame) -> tuple[Stream | None, Layout | None]:
        """The stream of ours that a frame resembles, unless it resembles another more."""

        def distance(stream: Stream, layout: Layout) -> int:
            return _distance(identity(frame.data, layout), stream.identity)

        choices = [
            (stream, layout)
            for stream in self.streams
            if stream.link == frame.link
            for layout in stream.layouts
        ]
        stream, layout = min(choices, key=lambda choice: distance(*choice), default=(None, None))
        if not stream or not layout or (least := distance(stream, layout)) > _RESEMBLANCE:
            return None, None
        others = (
            other for other in self._survey.streams.values() if least and distance(other, layout) < least
        )
        return (None, None) if any(map(self._stands_alone, others)) else (stream, layout)

    def _stands_alone(self, stream: Stream) -> bool:
        """Whether it is more than a few damaged frames of one of ours."""
        if stream in self.streams or stream.counts["CRC holds"]:
            return True
        like_ours = [
            ours for ours in self.streams if _distance(stream.identity, ours.identity) <= _RESEMBLANCE
        ]
        if any(ours.link.keeps_crc or ours.fcs_trailers for ours in like_ours):
            return stream.counts["packets"] > max(8, sum(ours.counts["packets"] for ours in like_ours) / 8)
        return stream.is_real

    def _videos(self) -> dict[Stream, Codec]:
        port, ssrc, wanted = self._settings.port, self._settings.ssrc, CODECS.get(self._settings.codec or "")
        videos = {}
        for stream in self._survey.streams.values():
            if port in (None, stream.port) and ssrc in (None, stream.ssrc):
                content = self._survey.content_of(stream)
                proven = isinstance(content, Codec) and stream.counts[content, "sets"]
                if wanted and not proven and stream.could_be(wanted) and stream.payload_type >= 35:
                    content = wanted
                if isinstance(content, Codec) and wanted in (None, content):
                    videos[stream] = content
        return videos

    def _name_of(self, stream: Stream) -> str:
        content = self.codec if stream in getattr(self, "streams", ()) else self._survey.content_of(stream)
        return content if isinstance(content, str) else content.name

    def _why_none(self) -> str:
        asked = {"port": self._settings.port, "ssrc": self._settings.ssrc, "codec": self._settings.codec}
        narrowed = "".join(f" with --{name} {value}" for name, value in asked.items() if value is not None)
        real = sorted(
            (s for s in self._survey.streams.values() if s.is_real), key=lambda s: -s.counts["bytes"]
        )[:8]
        found = [f"{self._name_of(s)} (port {s.port}, SSRC {s.ssrc:#x})" for s in real]
        found += [f"{name}, which is not supported" for name in self._survey.refused]
        return f"no video: it holds no RTP stream of HEVC or H.264{narrowed}" + (
            f"; found {'; '.join(found)}" if found else ""
        )


def _apart(a: Stream, b: Stream) -> bool:
    """Whether one came after the other."""
    overlap = min(a.last, b.last) - max(a.first, b.first)
    return overlap < min(_STRAGGLERS, (a.last - a.first) / 2, (b.last - b.first) / 2)


def _distance(a: bytes, b: bytes) -> int:
    return (int.from_bytes(a) ^ int.from_bytes(b)).bit_count() if len(a) == len(b) else 8 * len(b)


def _is_intact(frame: LinkFrame, layout: Layout, stream: Stream) -> bool:
    _, by_udp = layout.ends(frame.data)
    if trailer_after_crc(frame, by_udp) is not None:
        return True
    unchecked = _trailer(frame, layout, stream) is None and not frame.marked_bad
    return unchecked and by_udp <= len(frame.data) and not _checksum_fails(frame, layout, stream)


def _trailer(frame: LinkFrame, layout: Layout, stream: Stream) -> int | None:
    """Bytes after the CRC that this frame should have; None if it has none."""
    if frame.has_crc is not None:
        return 0 if frame.has_crc else None
    (by_ip, by_udp), trailers = layout.ends(frame.data), stream.fcs_trailers
    return trailers.get(tail_of(frame, by_udp)) if by_ip == by_udp else min(trailers.values(), default=None)


def _checksum_fails(frame: LinkFrame, layout: Layout, stream: Stream) -> bool:
    data = frame.data
    filled_in = (
        stream.has_checksum and layout.has_checksum(data) and not layout.checksum_is_left_to_the_card(data)
    )
    return filled_in and bool(layout.residue(data, layout.ends(data)[1]))
