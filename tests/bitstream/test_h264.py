import itertools
from dataclasses import replace

import numpy as np
import pytest

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.bits import BitReader
from listdec_jax.bitstream.codecs import H264
from listdec_jax.bitstream.h264.parameters import UnsupportedError, read_parameters
from listdec_jax.bitstream.h264.slices import parse_slice
from listdec_jax.video.encode import encode
from tests.support import random_frame


def check_every_slice(pictures):
    """Each must parse to its last bit, and end where the next begins."""
    sets = []
    for picture in pictures:
        sets += [unit for unit in picture if H264.nal_type(unit) in H264.parameter_sets]
        parameters, slices = read_parameters(sets), list(filter(H264.is_slice, picture))
        starts = [BitReader(unit[1:9]).unsigned() for unit in slices]
        total = next(iter(parameters.values())).sps.macroblocks
        assert [parse_slice(unit, parameters) for unit in slices] == [*starts[1:], total]


@pytest.mark.parametrize(
    ("qp", "options"),
    [
        (1, ""),
        (12, "ref=4:partitions=all"),
        (26, "slice-max-size=100:ref=2"),
        (45, "constrained-intra=1:intra-refresh=1:keyint=4"),
    ],
)
def test_x264_slices_parse(frames, qp, options):
    check_every_slice(encode(frames[:24:4], qp, H264, options))


def test_pcm_macroblocks_parse():
    noise = [random_frame(np.random.default_rng(seed), 32, 48) for seed in range(2)]
    pictures = list(encode(noise, 1, H264, "psy=0:subme=9"))
    assert noise[0].y[0, :16].tobytes() in annexb.unescape(pictures[0][-1])
    check_every_slice(pictures)


@pytest.mark.parametrize("count", [3, pytest.param(None, marks=pytest.mark.slow)])
def test_other_encoders_slices_parse(shared, count):
    for path in (shared / "bitstreams").glob("*.264"):
        check_every_slice(itertools.islice(annexb.pictures(annexb.split(path.read_bytes()), H264), count))


def test_each_rule_on_a_slice_written_by_hand(frames):
    sets = read_parameters(next(encode([frames[0].crop(0, 0, 16, 16)], 26, H264)))
    header = "01100101 1 011 1 0000 1 00 1 010"  # IDR, first macroblock 0, I, ..., no deblocking

    def parse(data):
        bits = f"{header} {data}".replace(" ", "")
        return parse_slice(int(bits := bits + "0" * (-len(bits) % 8), 2).to_bytes(len(bits) // 8), sets)

    flat = "00100 1 1 1"  # Intra_16x16 with DC prediction, chroma DC prediction, QP + 0, no coefficients
    assert parse(f"{flat} 1") == 1
    assert parse("010 1 1 1 1") is None  # predicts from above the picture
    assert parse("00100 010 1 1 1") is None  # chroma predicts from left of the picture
    assert parse("00100 1 00000110100 1 1") is None  # QP + 26
    assert parse(f"{flat} {flat} 1") is None  # a second macroblock
    assert parse(f"{flat} 0") is None  # no stop bit


@pytest.mark.parametrize(
    ("options", "tool"), [("cabac=1", "CABAC"), ("8x8dct=1", "profile 100"), ("bframes=1", "B slices")]
)
def test_unsupported_tools_are_named(frames, options, tool):
    with pytest.raises(UnsupportedError, match=tool):
        read_parameters(next(encode(frames[:3], 30, H264, options)))


def test_a_slice_may_start_at_the_last_macroblock_of_the_largest_frame(frames):
    (pps,) = read_parameters(next(encode([frames[0].crop(0, 0, 16, 16)], 26, H264))).values()
    sets = {0: replace(pps, sps=replace(pps.sps, macroblocks=139_264))}
    first_mb_in_slice = f"{139_263 + 1:035b}"  # ue(v)
    bits = f"01100101 {first_mb_in_slice} 011 1 0000 1 00 1 010 00100 1 1 1 1".replace(" ", "")
    bits += "0" * (-len(bits) % 8)
    assert parse_slice(annexb.escape(int(bits, 2).to_bytes(len(bits) // 8)), sets) == 139_264
