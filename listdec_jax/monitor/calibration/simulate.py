"""Makes calibration cases, by encoding videos with H.264 and dropping slices in bursts.

By default the streams are those of Valenzise et al. 2012, Table I. With `Simulation.varied` each is drawn at
random, so that a preset also suits other sizes, slices and encoder settings. The order of the random draws
decides what a seed gives, so changing it changes the cases from which the shipped preset was fitted.
"""

import collections
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264
from listdec_jax.errors import InputError
from listdec_jax.monitor.calibration.cases import save_case
from listdec_jax.output.progress import progress
from listdec_jax.video.clip import Clip
from listdec_jax.video.convert import resize
from listdec_jax.video.encode import encode
from listdec_jax.video.frame import Frame
from listdec_jax.video.generated import KINDS, generate_video
from listdec_jax.video.grid import BLOCK
from listdec_jax.video.views import random_view

# The paper's set-up.
LOSS_RATES = (0.001, 0.004, 0.01, 0.03, 0.05, 0.1)
_MEAN_BURST = 3  # slices
_CIF = (288, 352)
_TABLE_I_OPTIONS = "keyint=15:ref=5:cabac=1"

# What varied cases are drawn from. A value that is listed twice is twice as likely.
_SHAPES = (_CIF, (120, 160), (176, 240), (144, 416))  # few, since the monitor is compiled for each
_MEAN_BURSTS = (1, 2, _MEAN_BURST)
_INTRA_PERIODS = (8, 15, 15, 250)
_REFERENCE_COUNTS = (1, 3, 5, 5)
_DAMAGED_QPS = (20, 40)  # from, and up to
_UNDAMAGED_QPS = (6, 40)  # these include nearly lossless video, which must raise no alarm either
_CRF_BELOW_QP = 4  # x264 raises the QP of most blocks above the rate factor
_WHOLE_PICTURE = 10_000  # more macroblocks than any of the shapes has, which makes one slice
_VIEW_SHARE = 0.6  # the other cases show the whole picture
_CRF_SHARE = 0.3  # the others have a constant QP
_B_FRAME_SHARE = 0.5  # of the undamaged cases
_HIT_FIRST_SHARE = 0.3

# Few clips stand still or have strong contrast by themselves, so views add both.
_STILL_SHARE = 0.05
_CONTRAST_GAINS = (0.7, 2)  # from, and up to
_LUMA_LIMITS = (16, 235)


@dataclass(frozen=True)
class Simulation:
    """Says how to make cases of a video."""

    length: int = 30  # frames in a case
    qp: int = 32
    shape: tuple[int, int] = _CIF  # (H, W)
    hit_first: bool = False  # lets the first frame lose slices, which in a short case count for too much
    views: bool = False  # each case shows a random view of the video
    varied: bool = False  # each case has its own view, size, slices, bursts and encoder settings
    spread: bool = False  # the cases of a video start at even steps over all of it, and not all at its start


class _Stream(NamedTuple):
    """Holds an encoded video before any loss."""

    access_units: list[list[bytes]]  # each picture's NAL units
    slice_of_block: np.ndarray  # (rows, columns): the number of each macroblock's slice within its picture


def simulate(
    sources: list[Clip],
    generated: int,
    folder: Path,
    rates: list[float],
    settings: list[Simulation],
    seed: int,
) -> int:
    """Writes cases into a folder, and returns their number.

    Each of the `sources` gets a case at every loss rate. Then `generated` synthetic videos get one case each,
    at one of the rates. The videos take the `settings` in turn.
    """
    if len({source.name for source in sources}) < len(sources):
        raise InputError("two sources have the same file name, and would write the same cases")
    rng = np.random.default_rng(abs(seed))
    settings_in_turn = itertools.cycle(settings)
    for source in progress(sources, "simulating", "clip"):
        simulation = next(settings_in_turn)
        _write_cases(folder / source.name, _excerpts(source, len(rates), simulation), rates, simulation, rng)
    for number, kind in zip(progress(range(generated), "generating", "clip"), itertools.cycle(KINDS)):
        simulation = next(settings_in_turn)
        frames = generate_video(kind, simulation.length, simulation.shape, rng)
        _write_cases(folder / f"{kind}.{seed}.{number}", [frames], [rng.choice(rates)], simulation, rng)
    return len(sources) * len(rates) + max(generated, 0)


def _excerpts(source: Clip, count: int, simulation: Simulation) -> Iterator[list[Frame]]:
    """Yields the frames for each of a video's `count` cases. Only one excerpt is in memory at a time."""
    last_start = 0
    if simulation.spread:
        last_start = max(sum(1 for _ in source.frames()) - simulation.length, 0)
    frames = source.frames()
    excerpt: collections.deque[Frame] = collections.deque(maxlen=simulation.length)
    frames_read = 0
    for start in np.linspace(0, last_start, count, dtype=int):
        end = start + simulation.length
        excerpt.extend(itertools.islice(frames, end - frames_read))
        frames_read = end
        yield list(excerpt)


def _write_cases(
    name: Path,
    excerpts: Iterable[list[Frame]],
    rates: list[float],
    simulation: Simulation,
    rng: np.random.Generator,
) -> None:
    """Writes one case for each excerpt of a video, at the loss rate that goes with it."""
    for number, (frames, rate) in enumerate(zip(excerpts, rates)):
        if simulation.varied:
            stream = _varied_stream(frames, simulation.length, rng, undamaged=rate == 0)
        elif simulation.views:
            stream = _paper_stream(_augmented_view(frames, simulation.shape, rng), simulation)
        elif number == 0 or simulation.spread:  # otherwise the later rates lose slices of the same stream
            stream = _paper_stream(frames, simulation)
        lost_slices = _draw_lost_slices(stream, rate, simulation, rng)
        save_case(
            Path(f"{name}-{number}-{rate:g}"),
            received=_without_slices(stream, lost_slices),
            clean=annexb.join(itertools.chain(*stream.access_units)),
            lost=lost_slices[:, stream.slice_of_block],
        )


# Losing slices


def gilbert_losses(
    count: int, rate: float, rng: np.random.Generator, mean_burst: float = _MEAN_BURST
) -> np.ndarray:
    """Draws which of `count` packets are lost, from Gilbert's two-state model with this long-run `rate`."""
    after_received = rate / (1 - rate) / mean_burst
    after_lost = 1 - 1 / mean_burst

    def is_lost(last_was_lost: bool, draw: float) -> bool:
        return draw < (after_lost if last_was_lost else after_received)

    states = itertools.accumulate(rng.random(count), is_lost, initial=False)
    return np.fromiter(states, bool)[1:]


def _draw_lost_slices(
    stream: _Stream, rate: float, simulation: Simulation, rng: np.random.Generator
) -> np.ndarray:
    """Draws (pictures, slices) booleans, true for the slices that are lost."""
    pictures = len(stream.access_units)
    slices = stream.slice_of_block.max() + 1
    mean_burst = rng.choice(_MEAN_BURSTS) if simulation.varied else _MEAN_BURST
    lost = gilbert_losses(pictures * slices, rate, rng, mean_burst).reshape(pictures, slices)

    hit_first = simulation.hit_first
    if simulation.varied and not hit_first:
        hit_first = rng.random() < _HIT_FIRST_SHARE
    if not hit_first:
        lost[0] = False
    lost[lost.all(axis=1), 0] = False  # a decoder would skip a picture that is gone altogether
    return lost


def _without_slices(stream: _Stream, lost_slices: np.ndarray) -> bytes:
    """Gives the stream as it is received. NAL units other than slices always arrive."""
    slice_is_lost = iter(lost_slices.ravel())
    received = []
    for nal_unit in itertools.chain(*stream.access_units):
        lost = next(slice_is_lost) if H264.is_slice(nal_unit) else False
        if not lost:
            received.append(nal_unit)
    return annexb.join(received)


# Encoding


def _paper_stream(frames: list[Frame], simulation: Simulation) -> _Stream:
    """Encodes as in the paper's Table I, with a slice for each row of macroblocks."""
    video = _conformed(frames, simulation.shape, simulation.length)
    blocks_per_row = math.ceil(simulation.shape[1] / BLOCK)
    return _encode_in_slices(video, simulation.qp, blocks_per_row, _TABLE_I_OPTIONS)


def _varied_stream(frames: list[Frame], length: int, rng: np.random.Generator, undamaged: bool) -> _Stream:
    """Encodes with a random size, view, slicing and choice of x264's settings."""
    shape = _SHAPES[rng.integers(len(_SHAPES))]
    shows_a_view = rng.random() < _VIEW_SHARE
    video = _augmented_view(frames, shape, rng) if shows_a_view else _reoriented(frames, rng)
    video = _conformed(video, shape, length)

    # Most slices are whole rows, but some end within a row.
    rows_per_slice = rng.choice([1, 1, 1, 2, rng.uniform(0.3, 3)])
    blocks_per_slice = round(shape[1] / BLOCK * rows_per_slice)
    qp = int(rng.integers(*(_UNDAMAGED_QPS if undamaged else _DAMAGED_QPS)))
    uses_crf = rng.random() < _CRF_SHARE
    options = [
        f"keyint={rng.choice(_INTRA_PERIODS)}",
        f"ref={rng.choice(_REFERENCE_COUNTS)}",
        "cabac=1",
        f"8x8dct={rng.integers(2)}",
    ]
    if uses_crf:
        options.append(f"crf={qp - _CRF_BELOW_QP}:aq-mode=1:ipratio=1.4:weightp=2")
    # The lost maps are in coding order, so only a case without losses may reorder its pictures.
    if undamaged and rng.random() < _B_FRAME_SHARE:
        blocks_per_slice = _WHOLE_PICTURE
        options.append("bframes=3")
    return _encode_in_slices(video, None if uses_crf else qp, blocks_per_slice, ":".join(options))


def _encode_in_slices(video: list[Frame], qp: int | None, blocks_per_slice: int, options: str) -> _Stream:
    """Encodes with x264 and these further `options`, which must set the rate if `qp` is None."""
    # Without delimiters (aud), FFmpeg joins two pictures that a long burst has left with no row in common.
    access_units = list(encode(video, qp, H264, f"aud=1:slice-max-mbs={blocks_per_slice}:{options}"))
    rows, columns = (math.ceil(side / BLOCK) for side in video[0].shape)
    block_numbers = np.arange(rows * columns).reshape(rows, columns)
    return _Stream(access_units, slice_of_block=block_numbers // blocks_per_slice)


# Preparing the frames


def _conformed(frames: list[Frame], shape: tuple[int, int], length: int) -> list[Frame]:
    """Brings a video to a case's shape and length. A short one is played back and forth."""
    forwards = [_cropped_and_resized(frame, shape) for frame in frames]
    backwards = forwards[-2:0:-1]
    return list(itertools.islice(itertools.cycle(forwards + backwards), length))


def _cropped_and_resized(frame: Frame, shape: tuple[int, int]) -> Frame:
    """Resizes to `shape` the largest middle part of a frame that has its proportions."""
    height, width = frame.shape
    scale = min(height / shape[0], width / shape[1])
    # Sides and offsets are even, since a chroma sample covers 2x2 pixels.
    crop_height, crop_width = (int(side * scale) // 2 * 2 for side in shape)
    top = (height - crop_height) // 4 * 2
    left = (width - crop_width) // 4 * 2
    return resize(frame.crop(top, left, crop_height, crop_width), *shape)


def _augmented_view(frames: list[Frame], shape: tuple[int, int], rng: np.random.Generator) -> list[Frame]:
    """Takes a random view of a video with a random contrast, and now and then of one frame held still."""
    if rng.random() < _STILL_SHARE:
        frames = [frames[rng.integers(len(frames))]] * len(frames)
    view = random_view(frames, len(frames), shape, rng)
    gain = rng.uniform(*_CONTRAST_GAINS)
    mean_luma = view[0].y.mean()

    def with_contrast(frame: Frame) -> Frame:
        luma = np.clip(mean_luma + gain * (frame.y - mean_luma), *_LUMA_LIMITS)
        return Frame(luma.astype(np.uint8), frame.u, frame.v)

    return [with_contrast(frame) for frame in view]


def _reoriented(frames: list[Frame], rng: np.random.Generator) -> list[Frame]:
    """Mirrors, transposes and reverses the whole video, each by chance."""
    row_step, column_step, time_step = rng.choice([1, -1], 3)
    axes = rng.permutation(2)
    return [
        Frame(*(plane[::row_step, ::column_step].transpose(axes) for plane in frame.planes))
        for frame in frames[::time_step]
    ]
