"""Turns a clip into candidate lists: it encodes, flips bits, and decodes without concealment."""

import itertools
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import CODECS, detect_codec
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.errors import InputError
from listdec_jax.video.clip import Clip, GeneratedClip, warn_once
from listdec_jax.video.convert import resize
from listdec_jax.video.encode import encode
from listdec_jax.video.frame import Frame
from listdec_jax.video.generated import generate_video
from listdec_jax.video.read import RAW_SUFFIXES, ignore
from listdec_jax.video.views import moments, random_view
from tfds_builders.bitstreams import Match, check_alike, find_match, read_bitstream, shown_pictures
from tfds_builders.damage import DAMAGE, MIXED_DAMAGE, Candidate, Target
from tfds_builders.decoded import DecodedClip, read_list
from tfds_builders.settings import Settings

_VIEWED_FRAMES = 10  # views are taken from this many of a clip's first frames

# Of a mixed set:
_MIXED_VIEWS = 64  # of each clip, unless the settings say
_MOMENTS = 8  # at least, from which they are taken
_MOMENT_FRAMES = 6
_LONGEST_CLIP = 9000  # frames; no more are read
_LONGEST_VIEW = 3  # frames, of which the last is damaged

# Shapes are (height, width).
_GENERATED_SHAPE = 360, 480
_VIEW_SHAPES = ((256, 320), (208, 384), (240, 352), (232, 328))  # few, since labels are compiled for each
_SMALL_SHAPES = ((128, 128),)  # small, since a list takes hundreds of decodings

# Encoder options for the patterns I, I, I, ... and I, P, I, P, ...
_ALL_IDR = "keyint=1"
IDR_THEN_P = {"hevc": "keyint=2:min-keyint=2:open-gop=0", "h264": "keyint=2"}


@dataclass(frozen=True)
class Job:
    """Describes one worker's task: to make the lists of one clip."""

    clip: Clip
    intra: bool  # whether I frames are damaged, or P frames
    qp: int
    settings: Settings
    qps: tuple[int, ...] = ()  # those of a mixed set, for which `intra` and `qp` do not count


@dataclass(frozen=True)
class SimulatedList:
    """Holds one picture's intact and wrong candidates, from which each dataset makes its examples."""

    frame_number: int  # in decoding order
    intra: bool
    qp: int
    original: Frame  # before encoding
    previous: Frame | None
    intact: Candidate
    candidates: list[Candidate]  # the wrong ones
    channel_bit: int
    stream_before: bytes  # with a packet and stream_after, an Annex B stream that ends with this picture
    stream_after: bytes


class _Stream(NamedTuple):
    """Holds a coded video, and says which of its pictures to damage."""

    pictures: list[list[bytes]]  # the access units, in decoding order
    originals: dict[int, Frame]  # for the number of each picture to damage, its frame before encoding
    intra: bool  # whether those are I frames
    qp: int


def simulate(job: Job) -> Iterator[SimulatedList]:
    """Yields the lists of one clip. They depend on the job alone, and not on the other clips."""
    if isinstance(job.clip, DecodedClip):
        yield from (_read_decoded(job, number, folder) for number, folder in enumerate(job.clip.lists))
        return
    seed = job.settings.seed, zlib.crc32(job.clip.name.encode())
    if job.qps:
        # Sets that differ only in their damage get other views, since more content is what a training needs.
        rng = np.random.default_rng(
            [*seed, zlib.crc32(f"{_name_of(job.settings.flips)}/{job.settings.codec}".encode())]
        )
        streams: Iterable[_Stream] = _mixed_streams(job, rng)
    else:
        rng = np.random.default_rng([*seed, job.intra, job.qp])
        streams = [_read_bitstream(job)] if job.clip.bitstream else _encode_clip(job, rng)
    for codec, of_codec in itertools.groupby(streams, lambda stream: detect_codec(stream.pictures[0])):
        with Sandbox(codec) as sandbox:
            for stream in of_codec:
                yield from _damage_stream(job, stream, sandbox, rng)


def _name_of(flips: object) -> str:
    return flips if isinstance(flips, str) and flips in DAMAGE else ""


def _read_decoded(job: Job, number: int, folder: Path) -> SimulatedList:
    """Reads a list that the user has decoded, and which therefore has no packets."""

    def fitted(frame: Frame) -> Frame:
        return _crop(frame, job.settings).even()

    intact, wrong, original, previous = read_list(folder, job.settings)
    return SimulatedList(
        frame_number=number,
        intra=previous is None,
        qp=job.qp,
        original=fitted(original or intact),
        previous=previous and fitted(previous),
        intact=Candidate(b"", fitted(intact)),
        candidates=[Candidate(b"", frame and fitted(frame)) for frame in wrong],
        channel_bit=-1,
        stream_before=b"",
        stream_after=b"",
    )


def _damage_stream(
    job: Job, stream: _Stream, sandbox: Sandbox, rng: np.random.Generator
) -> Iterator[SimulatedList]:
    """Decodes a stream as far as it must, and on the way makes a list for each picture to damage."""
    last_to_damage = max(stream.originals, default=-1)
    sandbox.reset(
        pixels=last_to_damage * max((frame.y.size for frame in stream.originals.values()), default=0)
    )
    for number, picture in enumerate(stream.pictures[: last_to_damage + 1]):
        if number in stream.originals and (simulated := _damage_picture(job, stream, number, sandbox, rng)):
            yield simulated
        sandbox.feed(picture)


def _damage_picture(
    job: Job, stream: _Stream, number: int, sandbox: Sandbox, rng: np.random.Generator
) -> SimulatedList | None:
    """Makes the list of the picture that the sandbox decodes next, unless no wrong candidate is found."""
    picture = stream.pictures[number]
    earlier = stream.pictures[:number]
    original = stream.originals[number]
    target = Target(sandbox, picture, references=[] if stream.intra else earlier)
    if not target.intact or target.intact.shape != original.shape:
        path = job.clip.bitstream or job.clip.path
        height, width = original.shape
        raise InputError(f"{path}: does not decode to its original's size, {width}x{height}")
    candidates = target.wrong_candidates(job.settings, rng, MIXED_DAMAGE if job.qps else DAMAGE)
    if not candidates:
        return None
    return SimulatedList(
        frame_number=number,
        intra=stream.intra,
        qp=stream.qp,
        original=original,
        previous=sandbox.previous(picture),
        intact=Candidate(target.packet, target.intact),
        candidates=candidates,
        channel_bit=candidates[0].channel_bit,
        # The empty unit leaves a start code for the packet to follow.
        stream_before=annexb.join(itertools.chain(*earlier, target.before, [b""])),
        stream_after=annexb.join(target.after),
    )


def _encode_clip(job: Job, rng: np.random.Generator) -> list[_Stream]:
    """Encodes the start of the clip as one stream, or each of its views as a stream of its own."""
    settings = job.settings
    first = 0 if job.intra else 1  # the first frame to damage
    step = 1  # from one damaged frame to the next
    options = _ALL_IDR if job.intra else ""
    if settings.views:
        frames = list(_originals(job, _VIEWED_FRAMES, rng))
        if len(frames) > 1:
            first = 1  # so that an intra frame, too, has a frame before it
        # Neighbouring intra frames are nearly the same, so a view gives only one.
        lists_per_view = 1 if job.intra else settings.lists_per_clip
        length = first + lists_per_view
        shapes = _view_shapes(settings)
        videos = [random_view(frames, length, rng.choice(shapes), rng) for _ in range(settings.views)]
    elif settings.fresh_starts:
        step = 2
        options = IDR_THEN_P[settings.codec]
        videos = [list(_originals(job, step * settings.lists_per_clip, rng))]
    else:
        videos = [list(_originals(job, first + settings.lists_per_clip, rng))]

    return [
        _encoded(job, video, codec, range(first, len(video), step), job.intra, job.qp, options)
        for video, codec in zip(videos, _codecs(settings, len(videos)))
    ]


def _mixed_streams(job: Job, rng: np.random.Generator) -> Iterator[_Stream]:
    """Encodes views from all over the clip, each with a QP and a kind of frame of its own."""
    if isinstance(job.clip, GeneratedClip):
        sources = [list(_originals(job, _MOMENT_FRAMES, rng))]
    else:
        sources = moments(_originals(job, _LONGEST_CLIP, rng), _MOMENTS, _MOMENT_FRAMES)
    shapes = [_parse_shape(job.settings.view_size)] if job.settings.view_size else _SMALL_SHAPES
    for codec in _codecs(job.settings, job.settings.views or _MIXED_VIEWS):
        intra = bool(rng.integers(2))
        # Half of the I frames follow another, as a receiver's do.
        length = int(rng.integers(1, 3) if intra else rng.integers(2, _LONGEST_VIEW + 1))
        video = random_view(sources[rng.integers(len(sources))], length, rng.choice(shapes), rng)
        intra |= len(video) == 1
        yield _encoded(job, video, codec, [len(video) - 1], intra, int(rng.choice(job.qps)), _ALL_IDR * intra)


def _codecs(settings: Settings, count: int) -> list[str]:
    """Names the codec of each of so many videos. Those of one codec stand together, and share a sandbox."""
    names = list(CODECS) if settings.codec == "both" else [settings.codec]
    return [names[number * len(names) // count] for number in range(count)]


def _encoded(
    job: Job, video: list[Frame], codec: str, damaged: Iterable[int], intra: bool, qp: int, options: str
) -> _Stream:
    try:
        pictures = list(encode(video, qp, CODECS[codec], options))
    except InputError as error:
        raise InputError(f"{job.clip.path}: {error}") from None
    return _Stream(pictures, {number: video[number] for number in damaged}, intra, qp)


def _read_bitstream(job: Job) -> _Stream:
    """Reads the user's own encoding of the clip, whose pictures may be out of display order."""
    path = job.clip.bitstream
    assert path
    if job.settings.flips == "resync":
        raise InputError(f"{path}: resync flips need views, which a bitstream cannot give")
    if job.settings.fresh_starts:
        raise InputError(f"{path}: fresh_starts needs a clip that we encode, not a bitstream")
    codec, pictures = read_bitstream(path)
    frames = match_of(job.clip, job.qp, job.settings).originals(_fitted_frames(job.clip, job.settings))
    originals = {}
    for place, (shown, original) in enumerate(zip(shown_pictures(codec, pictures), frames)):
        if shown.is_intra == job.intra:
            check_alike(path, job.qp, place, shown.frame, original)
            originals[shown.number] = original
        if len(originals) == job.settings.lists_per_clip:
            break
    return _Stream(pictures, originals, job.intra, job.qp)


def match_of(clip: Clip, qp: int, settings: Settings) -> Match:
    """Says which frames of a clip its bitstream holds."""
    assert clip.bitstream
    return find_match(clip.bitstream, qp, lambda: _fitted_frames(clip, settings))


def _originals(job: Job, count: int, rng: np.random.Generator) -> Iterator[Frame]:
    """Returns up to `count` of the clip's first frames, as they are encoded."""
    if isinstance(job.clip, GeneratedClip):
        return (
            _fitted(frame, job.settings)
            for frame in generate_video(job.clip.kind, count, _GENERATED_SHAPE, rng)
        )
    return itertools.islice(_fitted_frames(job.clip, job.settings), count)


def _fitted_frames(clip: Clip, settings: Settings) -> Iterator[Frame]:
    # A cut raw file was reported when the clips were checked. Other damage shows only as it is read.
    is_raw = clip.path.suffix.lower() in RAW_SUFFIXES
    frames = clip.frames(settings.size, settings.pixel_format, ignore if is_raw else warn_once)
    return (_fitted(frame, settings) for frame in frames)


def _fitted(frame: Frame, settings: Settings) -> Frame:
    """Rescales and crops a frame, and gives it even sides."""
    if settings.rescale:
        frame = resize(frame.even(), *_parse_shape(settings.rescale))
    return _crop(frame, settings).even()


def _crop(frame: Frame, settings: Settings) -> Frame:
    if not settings.crop:
        return frame
    shape = np.minimum(frame.shape, _parse_shape(settings.crop))
    if not settings.centre:
        return frame.crop(0, 0, *shape)
    margins = (frame.shape - shape) // 2
    top, left = margins - margins % 2  # even, so that the chroma stays in its place
    return frame.crop(top, left, *shape)


def _view_shapes(settings: Settings) -> Sequence[tuple[int, int]]:
    if settings.view_size:
        return [_parse_shape(settings.view_size)]
    return _SMALL_SHAPES if settings.flips in ("resync", "varied") else _VIEW_SHAPES


def _parse_shape(size: str) -> tuple[int, int]:
    """Turns "WIDTHxHEIGHT" into (height, width)."""
    width, height = map(int, size.split("x"))
    return height, width
