import itertools

import numpy as np
import pytest

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264, HEVC, detect_codec
from listdec_jax.candidates.flips import flip, random_bits
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.validation import Validation, validate
from listdec_jax.video.containers import read_units
from listdec_jax.video.encode import encode
from tests.support import flipped


def test_wrong_flips_are_rejected_and_intact_pictures_are_not(pictures):
    rng, passed = np.random.default_rng(0), []
    with Sandbox(HEVC) as sandbox:
        for picture in pictures[:15]:
            wrong = [[*picture[:-1], flip(picture[-1], [bit])] for bit in random_bits(picture[-1], 20, rng)]
            found = validate(sandbox, [picture, *wrong])
            assert found.passed and found.survivors[0] == 0
            passed += found.survivors[1:]
            sandbox.feed(picture)
    assert len(passed) <= 0.05 * 15 * 20


@pytest.mark.parametrize("options", ["", "slices=3:wpp=1:pools=1:ctu=16", "bframes=3"])
def test_a_still_scene_passes(frames, options):
    with Sandbox(HEVC) as sandbox:
        for picture in encode([frames[0]] * 8, 37, options=options):
            assert validate(sandbox, [picture]).passed
            sandbox.feed(picture)


@pytest.mark.parametrize("method", [1, 2, 3], ids=["md5", "crc", "checksum"])
def test_a_picture_hash_decides(frames, method):
    (picture,) = encode(
        [frames[0].crop(0, 0, 64, 100)], 30, options=f"hash={method}"
    )  # one CTU row, with a cropped margin
    with Sandbox(HEVC) as sandbox:
        wrong = [*flipped(picture[:-1], 0.5), picture[-1]]
        assert validate(sandbox, [wrong, picture]) == Validation([1], True, by_hash=True)
        assert validate(sandbox, [flipped(picture, 0.8)]) == Validation([0], True)  # the hash itself is hit


def test_when_nothing_passes_all_that_decode_are_left(pictures):
    with Sandbox(HEVC) as sandbox:
        candidates = [flipped(pictures[0], 0.3), [b"\x26\1junk"], flipped(pictures[0], 0.6)]
        assert validate(sandbox, candidates) == Validation([0, 2], False)


@pytest.mark.slow
def test_other_encoders_intact_pictures_pass_without_their_hashes(shared):
    for path in sorted((shared / "bitstreams").glob("*[45]")):
        codec = detect_codec(units := list(read_units(path)))
        with Sandbox(codec) as sandbox:
            for number, picture in enumerate(itertools.islice(annexb.pictures(units, codec), 30)):
                slices = list(filter(codec.is_slice, picture))
                unprobed = set(slices) - {slices[number % len(slices)], slices[-1]}
                found = validate(
                    sandbox, [[unit for unit in picture if codec.nal_type(unit) != 40]], unprobed
                )
                # FFmpeg does not output pictures that lead a random-access point.
                assert found.passed or (not found.survivors and "RAP_B" in path.name), (path.name, number)
                sandbox.feed(picture)


@pytest.mark.parametrize(("options", "least"), [("", 0.3), ("cabac=1:slices=2", 0.9)])
def test_h264_keeps_the_intact_picture_and_rejects_wrong_ones(frames, options, least):
    rng, rejected = np.random.default_rng(0), []
    with Sandbox(H264) as sandbox:
        for picture in encode(frames[:5], 27, H264, options):
            wrong = [[*picture[:-1], flip(picture[-1], [bit])] for bit in random_bits(picture[-1], 10, rng)]
            found = validate(sandbox, [picture, *wrong])
            assert found.passed and found.survivors[0] == 0
            rejected.append(1 - len(found.survivors[1:]) / 10)
            sandbox.feed(picture)
    assert np.mean(rejected) >= least
