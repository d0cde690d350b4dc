"""From a clip to candidate lists: encode, flip bits, decode without concealment."""

import itertools
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import CODECS, detect_codec
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.errors import InputError
from listdec_jax.video.clip import Clip
from listdec_jax.video.coded import display_places
from listdec_jax.video.encode import encode
from listdec_jax.video.frame import Frame
from listdec_jax.video.generated import generate_video
from listdec_jax.video.views import random_view
from tfds_builders.damage import Candidate, Target
from tfds_builders.settings import Settings
from tfds_builders.sources import GeneratedClip

_PICTURES_BROUGHT = 256  # how far into a user's bitstream we look
_VIEWED_FRAMES = 10
_GENERATED_SHAPE = 360, 480
_VIEW_SIZES = ((256, 320), (208, 384), (240, 352), (232, 328))  # few, since labels are compiled for each
_RESYNC_SIZES = ((128, 128),)  # a list takes hundreds of decodings
_IDR_THEN_P = {"hevc": "keyint=2:min-keyint=2:open-gop=0", "h264": "keyint=2"}

Stream = tuple[list[list[bytes]], dict[int, Frame]]  # the pictures, and the original of each one to damage


@dataclass(frozen=True)
class Job:
    clip: Clip
    intra: bool
    qp: int
    settings: Settings


@dataclass(frozen=True)
class SimulatedList:
    frame_number: int
    original: Frame
    previous: Frame | None
    intact: Candidate
    candidates: list[Candidate]
    channel_bit: int
    stream_before: bytes  # with a packet and stream_after, an Annex B stream that ends with this picture
    stream_after: bytes


def simulate(job: Job) -> Iterator[SimulatedList]:
    rng = np.random.default_rng([job.settings.seed, zlib.crc32(job.clip.name.encode()), job.intra, job.qp])
    streams = [_brought(job, rng)] if job.clip.bitstream else _encoded(job, rng)
    with Sandbox(detect_codec(streams[0][0][0])) as sandbox:
        for stream in streams:
            sandbox.reset()
            yield from _lists(job, stream, sandbox, rng)


def _lists(job: Job, stream: Stream, sandbox: Sandbox, rng: np.random.Generator) -> Iterator[SimulatedList]:
    pictures, originals = stream
    for number, picture in enumerate(pictures[: max(originals, default=-1) + 1]):
        if original := originals.get(number):
            target = Target(sandbox, picture, [] if job.intra else pictures[:number])
            if not target.intact or target.intact.shape != original.shape:
                name, (height, width) = job.clip.bitstream or job.clip.path, original.shape
                raise InputError(f"{name}: does not decode to its original's size, {width}x{height}")
            if candidates := target.wrong_candidates(job.settings.flips, job.settings.candidates, rng):
                yield SimulatedList(
                    frame_number=number,
                    original=original,
                    previous=sandbox.previous(picture),
                    intact=Candidate(target.packet, target.intact),
                    candidates=candidates,
                    channel_bit=candidates[0].channel_bit,
                    stream_before=annexb.join(itertools.chain(*pictures[:number], target.before, [b""])),
                    stream_after=annexb.join(target.after),
                )
        sandbox.feed(picture)


def _originals(job: Job, count: int, rng: np.random.Generator) -> Iterator[Frame]:
    if isinstance(job.clip, GeneratedClip):
        frames = iter(generate_video(job.clip.path.name, count, _GENERATED_SHAPE, rng))
    else:
        frames = job.clip.frames(job.settings.size)
    return (_cropped(frame, job.settings).even() for frame in itertools.islice(frames, count))


def _cropped(frame: Frame, settings: Settings) -> Frame:
    if not settings.crop:
        return frame
    largest = [int(side) for side in reversed(settings.crop.split("x"))]
    size = np.minimum(frame.shape, largest)
    # The corner is even, so that the chroma stays in its place.
    top, left = (frame.shape - size) // 4 * 2 if settings.centre else (0, 0)
    return frame.crop(top, left, *size)


def _encoded(job: Job, rng: np.random.Generator) -> list[Stream]:
    settings = job.settings
    step = 1  # between the frames that are damaged
    options = "keyint=1" if job.intra else ""
    if settings.views:
        # Neighbouring intra frames are nearly the same, so a view gives one, with a frame before it.
        frames = list(_originals(job, _VIEWED_FRAMES, rng))
        first = 0 if job.intra and len(frames) == 1 else 1
        count = first + (1 if job.intra else settings.lists_per_clip)
        sizes = _view_sizes(settings)
        videos = [random_view(frames, count, rng.choice(sizes), rng) for _ in range(settings.views)]
    elif settings.fresh_starts:
        first = 0 if job.intra else 1
        step = 2
        options = _IDR_THEN_P[settings.codec]
        videos = [list(_originals(job, step * settings.lists_per_clip, rng))]
    else:
        first = 0 if job.intra else 1
        videos = [list(_originals(job, first + settings.lists_per_clip, rng))]
    codec = CODECS[settings.codec]
    try:
        return [
            (list(encode(v, job.qp, codec, options)), dict(list(enumerate(v))[first::step])) for v in videos
        ]
    except InputError as error:
        raise InputError(f"{job.clip.path}: {error}") from None


def _view_sizes(settings: Settings) -> Sequence[tuple[int, ...]]:
    if settings.view_size:
        return [tuple(map(int, settings.view_size.split("x")))[::-1]]
    return _RESYNC_SIZES if settings.flips == "resync" else _VIEW_SIZES


def _brought(job: Job, rng: np.random.Generator) -> Stream:
    """The user's bitstream, whose pictures may be out of display order."""
    assert job.clip.bitstream
    if job.settings.flips == "resync":
        raise InputError(f"{job.clip.bitstream}: resync flips need views, which a bitstream cannot give")
    if job.settings.fresh_starts:
        raise InputError(f"{job.clip.bitstream}: fresh_starts needs a clip that we encode, not a bitstream")
    try:
        codec = detect_codec(units := annexb.split(job.clip.bitstream.read_bytes()))
    except InputError as error:
        raise InputError(f"{job.clip.bitstream}: {error}") from None
    pictures = list(itertools.islice(annexb.pictures(units, codec), _PICTURES_BROUGHT))
    wanted = [
        (place, number)
        for number, (picture, place) in enumerate(display_places(codec, pictures))
        if place is not None and codec.is_random_access(picture) == job.intra
    ]
    shown_at = dict(wanted[: job.settings.lists_per_clip])
    frames = enumerate(_originals(job, max(shown_at, default=0) + 1, rng))
    return pictures, {shown_at[i]: frame for i, frame in frames if i in shown_at}
