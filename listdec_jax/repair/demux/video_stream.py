"""Choosing the video among a capture's streams."""

from typing import Any

from listdec_jax.bitstream.codecs import CODECS, Codec
from listdec_jax.errors import InputError
from listdec_jax.repair.demux.streams import Stream, Survey, wrong_bits
from listdec_jax.repair.settings import RepairSettings

RESEMBLANCE = 12  # wrong bits that a damaged frame may have in the fields that name its stream
_STRAGGLERS = 32  # frames by which a sender's old stream may outlast the start of its new one
_LISTED, _NAMED_IN_AN_ERROR = 64, 8


class Video:
    """The stream with the most video, and those that the same sender had before and after it."""

    def __init__(self, survey: Survey, settings: RepairSettings, name: object) -> None:
        self.survey, self._settings = survey, settings
        self.streams: list[Stream] = []
        if not (videos := self._videos()):
            raise InputError(f"{name}: {self._why_none()}")
        largest, self.codec = next(iter(videos.items()))
        self.streams.append(largest)
        self.follow_restarts()

    @property
    def described_sets(self) -> tuple[bytes, ...]:
        described = self.survey.format_of(self.streams[0])
        return described.parameter_sets if described else ()

    @property
    def has_sets(self) -> bool:
        return any(stream.counts[self.codec, "sets"] for stream in self.streams) or bool(self.described_sets)

    def follow_restarts(self, pictures: int = 0) -> None:
        """Takes in the streams that have had more than so many pictures."""
        for stream, codec in self._videos().items():
            same_sender = codec == self.codec and stream.route == self.streams[0].route
            established = stream.counts["times"] > pictures and self.stands_alone(stream)
            if same_sender and established and all(_apart(stream, ours) for ours in self.streams):
                self.streams.append(stream)
        self.streams.sort(key=lambda stream: stream.first)

    def stands_alone(self, stream: Stream) -> bool:
        """Whether it is more than a few damaged frames of one of ours."""
        if stream in self.streams or stream.counts["CRC holds"]:
            return True
        alike = [ours for ours in self.streams if wrong_bits(stream.identity, ours.identity) <= RESEMBLANCE]
        if any(ours.link.keeps_crc or ours.fcs_trailers for ours in alike):
            return stream.counts["packets"] > max(8, sum(ours.counts["packets"] for ours in alike) / 8)
        return stream.counts["checksum holds"] > 0 or stream.counts["packets"] > 2

    def listing(self) -> list[dict[str, Any]]:
        """Ours first, then by size. A lone packet may be anything that reads as RTP."""
        others = [s for s in self.survey.by_size() if s not in self.streams and s.counts["packets"] > 1]
        listed = [*self.streams, *filter(self.stands_alone, others)][:_LISTED]
        return [s.describe() | {"content": self._name_of(s), "chosen": s in self.streams} for s in listed]

    def _videos(self) -> dict[Stream, Codec]:
        """Those that the settings admit, largest first."""
        port, ssrc, wanted = self._settings.port, self._settings.ssrc, CODECS.get(self._settings.codec or "")
        admitted = (s for s in self.survey.by_size() if port in (None, s.port) and ssrc in (None, s.ssrc))
        contents = {stream: self.survey.content_of(stream, wanted) for stream in admitted}
        videos = {stream: content for stream, content in contents.items() if isinstance(content, Codec)}
        return {stream: codec for stream, codec in videos.items() if wanted in (None, codec)}

    def _name_of(self, stream: Stream) -> str:
        content = self.codec if stream in self.streams else self.survey.content_of(stream)
        return content if isinstance(content, str) else content.name

    def _why_none(self) -> str:
        asked = {"port": self._settings.port, "ssrc": self._settings.ssrc, "codec": self._settings.codec}
        narrowed = "".join(f" with --{name} {value}" for name, value in asked.items() if value is not None)
        found = [f"{s['content']} (port {s['port']}, SSRC {s['ssrc']:#x})" for s in self.listing()]
        found += [f"{name}, which is not supported" for name in self.survey.refused]
        instead = f"; found {'; '.join(found[:_NAMED_IN_AN_ERROR])}" if found else ""
        return f"no video: it holds no RTP stream of HEVC or H.264{narrowed}{instead}"


def _apart(a: Stream, b: Stream) -> bool:
    """Whether one came after the other."""
    overlap = min(a.last, b.last) - max(a.first, b.first)
    return overlap < min(_STRAGGLERS, (a.last - a.first) / 2, (b.last - b.first) / 2)
