"""Makes the benchmark's lists again from the manifest. Nothing here searches, or draws at random."""

import hashlib
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from listdec_jax.bitstream.codecs import CODECS
from listdec_jax.candidates.flips import flip
from listdec_jax.corpora.manifest import Entry, Stream
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.video.clip import Clip, halve
from listdec_jax.video.encode import encode
from listdec_jax.video.frame import Frame
from tfds_builders.damage import Candidate, Target

_DIGEST_LETTERS = 10


class Replayed(NamedTuple):
    """Holds one list. Its `target` can decode more candidates until the next list is asked for."""

    entry: Entry
    original: Frame
    previous: Frame | None
    members: list[Candidate]
    target: Target

    @property
    def digest(self) -> str:
        running = hashlib.sha256(b"".join(member.packet for member in self.members))
        for frame in (self.previous, *(member.frame for member in self.members)):
            running.update(b"".join(plane.tobytes() for plane in frame.planes) if frame else b"none")
        return running.hexdigest()[:_DIGEST_LETTERS]


def replay(clip: Clip, entries: Sequence[Entry]) -> Iterator[Replayed]:
    """Yields one clip's lists, in order. Those of one codec, and of one stream, should stand together."""
    lengths: dict[Stream, int] = {}
    for entry in entries:
        lengths[entry.stream] = max(lengths.get(entry.stream, 0), entry.picture + 1)
    videos = cut_videos(clip, lengths)
    for codec, of_codec in itertools.groupby(entries, lambda entry: entry.stream.codec):
        with Sandbox(CODECS[codec]) as sandbox:
            for stream, of_stream in itertools.groupby(of_codec, lambda entry: entry.stream):
                pictures = coded(stream, videos[stream])
                for entry in of_stream:
                    # Another encoder may give fewer units or bits. The digest then shows it.
                    unit = min(entry.unit, len(pictures[entry.picture]) - 1)
                    target = target_in(sandbox, stream, pictures, entry.picture, unit)
                    flips = ([bit for bit in bits if bit < 8 * len(target.packet)] for bits in entry.flips)
                    wrong = [target.from_packet(flip(target.packet, bits)) for bits in flips]
                    members = [Candidate(target.packet, target.intact), *wrong]
                    previous = None if entry.intra else sandbox.previous(pictures[entry.picture])
                    yield Replayed(entry, videos[stream][entry.picture], previous, members, target)


def cut_videos(clip: Clip, lengths: Mapping[Stream, int]) -> dict[Stream, list[Frame]]:
    """Cuts so many frames for each stream, in one pass over the clip. A stream may get fewer at its end."""
    videos: dict[Stream, list[Frame]] = {stream: [] for stream in lengths}
    end = max((stream.start + length for stream, length in lengths.items()), default=0)
    for number, frame in enumerate(itertools.islice(clip.frames(), end)):
        for stream, length in lengths.items():
            if stream.start <= number < stream.start + length:
                videos[stream].append(_region(frame, stream))
    return videos


def coded(stream: Stream, video: Iterable[Frame]) -> list[list[bytes]]:
    """Encodes a stream's frames, and returns its access units."""
    return list(encode(video, stream.qp, CODECS[stream.codec], stream.options))


def target_in(
    sandbox: Sandbox, stream: Stream, pictures: list[list[bytes]], number: int, unit: int | None = None
) -> Target:
    """Brings the sandbox to one picture of a stream."""
    sandbox.reset(pixels=number * stream.height * stream.width)
    for picture in pictures[:number]:
        sandbox.feed(picture)
    return Target(sandbox, pictures[number], pictures[:number], unit)


def _region(frame: Frame, stream: Stream) -> Frame:
    scale = 2**stream.halvings
    region = frame.crop(stream.top, stream.left, scale * stream.height, scale * stream.width)
    for _ in range(stream.halvings):
        region = halve(region)
    return Frame(*(plane.copy() for plane in region.planes))  # a view would keep the whole frame in memory
