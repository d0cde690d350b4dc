"""Finding a capture's streams, and concluding what each one is."""

from collections import Counter
from collections.abc import Sequence

from listdec_jax.bitstream.codecs import CODECS, H264, HEVC, Codec
from listdec_jax.link import sdp, transports
from listdec_jax.link.links import Link, LinkFrame
from listdec_jax.repair.streams import Stream, datagrams, identity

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
