"""The shortcuts of a search change its speed, and not what it finds."""

import os

import numpy as np
import pytest

from listdec_jax.bitstream.codecs import H264, HEVC
from listdec_jax.bitstream.h264.parameters import read_parameters
from listdec_jax.bitstream.h264.slices import may_parse, parse_slice
from listdec_jax.candidates.flips import flip, random_bits
from listdec_jax.decoding.copies import ReplayedDecoder
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.screening import screen
from listdec_jax.decoding.validation import validate
from listdec_jax.video.encode import encode


def damaged(sandbox, frames, number, count):
    """Brings a sandbox to one small picture. Returns that, and versions of its slice with one wrong bit."""
    *earlier, picture = encode(
        [frame.crop(32, 32, 64, 128) for frame in frames[: number + 1]], 24, sandbox.codec
    )
    for reference in earlier:
        sandbox.feed(reference)
    bits = random_bits(picture[-1], count, np.random.default_rng(number))
    return picture, [flip(picture[-1], [bit]) for bit in bits]


@pytest.mark.parametrize("number", [0, 2])
@pytest.mark.parametrize("codec", [HEVC, H264], ids=lambda codec: codec.name)
def test_screening_keeps_every_survivor_and_few_others(frames, codec, number):
    with Sandbox(codec) as sandbox:
        sandbox.reset(pixels=0)
        picture, packets = damaged(sandbox, frames, number, 300 if codec == HEVC else 40)
        hopeful = np.array(screen(sandbox, picture, len(picture) - 1, packets))
        versions = [[*picture[:-1], packet] for packet in packets]
        passes = [validate(sandbox, [version], picture[:-1], received=picture).passed for version in versions]
        intact = sandbox.decode(picture)
        survives = np.array(passes) & [frame != intact for frame in sandbox.decode_each(versions)]
    assert survives.any() and hopeful[survives].all()
    assert hopeful[~survives].mean() < 0.25


@pytest.mark.parametrize("codec", [HEVC, H264], ids=lambda codec: codec.name)
def test_a_replay_decodes_damage_as_a_fork_does(frames, codec):
    decoded = []
    with Sandbox(codec) as sandbox:
        for pixels in (0, None):
            sandbox.reset(pixels)
            picture, packets = damaged(sandbox, frames, 2, 60)
            decoded.append(sandbox.decode_each([[*picture[:-1], packet] for packet in packets]))
            assert sandbox.trial(is_replayed) == (pixels == 0)
    assert decoded[0] == decoded[1]


def is_replayed(decoder):
    return isinstance(decoder, ReplayedDecoder)


def test_a_crash_in_a_replay_costs_only_its_own_trial(frames):
    with Sandbox(HEVC) as sandbox:
        sandbox.reset(pixels=0)
        picture, _ = damaged(sandbox, frames, 2, 1)
        before = sandbox.decode(picture)
        assert sandbox.trials(crash_if, [(False,), (True,), (False,)]) == ["fine", None, "fine"]
        assert before and sandbox.decode(picture) == before


def crash_if(decoder, crashes):
    return os._exit(1) if crashes else "fine"


@pytest.mark.parametrize("number", [0, 1])
def test_a_quick_parse_rejects_most_of_what_a_whole_one_does_and_nothing_else(frames, number):
    pictures = list(encode([frame.crop(32, 32, 48, 48) for frame in frames[:2]], 32, H264))
    unit, parameter_sets = pictures[number][-1], read_parameters(pictures[0])
    bits = range(8 * len(unit))
    versions = [
        unit,
        unit[:-1],
        unit + b"\x80",
        b"",
        *(flip(unit, [bit]) for bit in {*bits[::5], *bits[-24:]}),
    ]
    parses = np.array([parse_slice(version, parameter_sets) is not None for version in versions])
    may = np.array(list(may_parse(unit, versions, parameter_sets)))
    assert parses.sum() > 1 and may[parses].all() and may[~parses].mean() < 0.25
