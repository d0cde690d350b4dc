"""Choosing the video among a capture's streams."""

from typing import Any

from listdec_jax.bitstream.codecs import CODECS, Codec
from listdec_jax.errors import InputError
from listdec_jax.link import transports, wrappers
from listdec_jax.repair.demux.streams import CUT_BYTE_STREAM, Stream, StreamProbe, hamming_distance
from listdec_jax.repair.settings import RepairSettings

MAX_IDENTITY_ERRORS = 12  # wrong bits that a damaged link frame may have in the fields that name its stream
_MAX_OVERLAP = 32  # link frames by which a sender's old stream may outlast the start of its new one
# Damage to those fields makes up phantom streams, which look like the video and have few packets.
_PHANTOM_PACKETS = 8
_PHANTOM_SHARE = 1 / 8  # of the packets of the streams that it looks like
_UNCHECKED_PHANTOM_PACKETS = 2  # where no CRC shows the damage
_MAX_DESCRIBED = 64  # streams in the report
_MAX_NAMED_IN_ERROR = 8
_WRAPPED_VIDEO = (transports.MPEG_TS, transports.MPEG_PS, wrappers.RED, CUT_BYTE_STREAM)
_REMEDY = "Capture the video where it is plain RTP over UDP (RFC 6184 or RFC 7798), or have it sent so"


class VideoStream:
    """Chooses the RTP stream with the most video, and those that its sender had before and after it.

    If the settings admit no video, it raises an `InputError` that says what the capture holds.

    Attributes:
      streams: The chosen RTP streams, in the order in which they began.
      retransmissions: The RTX streams that send their packets again.
      codec: Their codec.
      probe: The probe, which knows the other streams too.
    """

    def __init__(self, probe: StreamProbe, settings: RepairSettings, capture_name: object) -> None:
        self.probe = probe
        self._settings = settings
        self.streams: list[Stream] = []
        self.retransmissions: list[Stream] = []
        videos = self._admitted_videos()
        if not videos:
            raise InputError(f"{capture_name}: {self._why_no_video()}")
        largest = next(iter(videos))
        self.codec = videos[largest]
        self.streams.append(largest)
        self.follow_restarts()

    @property
    def sdp_parameter_sets(self) -> tuple[bytes, ...]:
        described = self.probe.format_of(self.streams[0])
        return described.parameter_sets if described else ()

    @property
    def has_parameter_sets(self) -> bool:
        in_packets = any(stream.counts[self.codec, "sequence sets"] for stream in self.streams)
        return in_packets or bool(self.sdp_parameter_sets)

    def follow_restarts(self, min_pictures: int = 1) -> None:
        """Takes in the sender's earlier and later streams that have had at least this many pictures.

        Their RTX streams are taken in too.
        """
        for stream, codec in self._admitted_videos().items():
            same_sender = codec == self.codec and stream.route == self.streams[0].route
            established = stream.counts["timestamps"] >= min_pictures and self.is_real(stream)
            if same_sender and established and all(_are_consecutive(stream, ours) for ours in self.streams):
                self.streams.append(stream)
        self.streams.sort(key=lambda stream: stream.first_number)
        self.retransmissions = [
            stream
            for stream in self.probe.streams.values()
            if stream.original in self.streams and self.probe.content_of(stream) == wrappers.RTX
        ]

    def other_payload_types(self, stream: Stream) -> set[int]:
        """Returns the payload types that share a stream's SSRC in clean packets, such as FEC's."""
        return {
            other.payload_type
            for other in self.probe.streams.values()
            if other.identity == stream.identity and other is not stream and other.counts["CRC holds"]
        }

    def is_real(self, stream: Stream) -> bool:
        """Tells whether a stream is more than a phantom: a few damaged link frames of the video."""
        if stream in self.streams or stream.counts["CRC holds"]:
            return True
        packets = stream.counts["packets"]
        alike = [
            ours
            for ours in self.streams
            if hamming_distance(stream.identity, ours.identity) <= MAX_IDENTITY_ERRORS
        ]
        if any(ours.has_crc for ours in alike):
            video_packets = sum(ours.counts["packets"] for ours in alike)
            return packets > max(_PHANTOM_PACKETS, _PHANTOM_SHARE * video_packets)
        return stream.counts["checksum holds"] > 0 or packets > _UNCHECKED_PHANTOM_PACKETS

    def describe_streams(self) -> list[dict[str, Any]]:
        """Returns the report's `streams`: the chosen ones first, and then the others by size."""
        others = [stream for stream in self.probe.by_size() if stream not in self.streams]
        # A lone packet may be anything that reads as RTP.
        others = [stream for stream in others if stream.counts["packets"] > 1 and self.is_real(stream)]
        return [
            stream.describe() | {"content": self._content_name(stream), "chosen": stream in self.streams}
            for stream in (self.streams + others)[:_MAX_DESCRIBED]
        ]

    def _admitted_videos(self) -> dict[Stream, Codec]:
        """Returns the video streams that the settings admit, largest first, with their codecs."""
        settings = self._settings
        wanted = CODECS.get(settings.codec or "")
        videos = {}
        for stream in self.probe.by_size():
            if settings.port not in (None, stream.port) or settings.ssrc not in (None, stream.ssrc):
                continue
            content = self.probe.content_of(stream, wanted)
            if isinstance(content, Codec) and wanted in (None, content):
                videos[stream] = content
        return videos

    def _content_name(self, stream: Stream) -> str:
        content = self.codec if stream in self.streams else self.probe.content_of(stream)
        return content if isinstance(content, str) else content.name

    def _why_no_video(self) -> str:
        asked = {"port": self._settings.port, "ssrc": self._settings.ssrc, "codec": self._settings.codec}
        narrowed = "".join(f" with --{name} {value}" for name, value in asked.items() if value is not None)
        streams = self.describe_streams()
        found = [
            f"{stream['content']} (port {stream['port']}, SSRC {stream['ssrc']:#x})" for stream in streams
        ]
        found += [f"{name}, which is not supported" for name in self.probe.unsupported]
        instead = f"; found {'; '.join(found[:_MAX_NAMED_IN_ERROR])}" if found else ""
        is_wrapped = self.probe.unsupported or any(stream["content"] in _WRAPPED_VIDEO for stream in streams)
        remedy = f". {_REMEDY}" if is_wrapped and not narrowed else ""
        return f"no video: it holds no RTP stream of HEVC or H.264{narrowed}{instead}{remedy}"


def _are_consecutive(a: Stream, b: Stream) -> bool:
    """Tells whether one stream came after the other, but for a few stragglers."""
    overlap = min(a.last_number, b.last_number) - max(a.first_number, b.first_number)
    shorter_span = min(a.last_number - a.first_number, b.last_number - b.first_number)
    return overlap < min(_MAX_OVERLAP, shorter_span / 2)
