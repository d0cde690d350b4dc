"""A picture's hash recognises its copies, and nothing else."""

import itertools

import numpy as np
import pytest
from PIL import Image

import listdec_jax as ld
from listdec_jax.video.encode import encode
from listdec_jax.video.likeness import has_hash_among, picture_hash, thumbnail
from listdec_jax.video.samples import sample_clip
from tests.support import stream_of


def coded(frame):
    return ld.decode_frame(stream_of(encode([frame], qp=37)), 0)


def rescaled(frame):
    sizes = (96, 64), (48, 32), (48, 32)
    return ld.Frame(
        *(np.asarray(Image.fromarray(plane).resize(size)) for plane, size in zip(frame.planes, sizes))
    )


def in_full_range(frame):
    luma = np.clip((frame.y - 16.0) * 255 / 219, 0, 255).round().astype(np.uint8)
    return ld.Frame(luma, *frame.planes[1:])


@pytest.mark.parametrize("changes", [[coded], [rescaled], [in_full_range], [rescaled, coded]])
def test_a_copy_is_recognised(frames, changes):
    copy = frames[0]
    for change in changes:
        copy = change(copy)
    assert thumbnail(copy) != thumbnail(frames[0])
    assert has_hash_among([thumbnail(copy)], [picture_hash(thumbnail(frames[0]))])


def test_no_shot_is_taken_for_another(frames):
    bikes = itertools.islice(
        ld.read_frames(sample_clip("bikes")), 0, 160, 50
    )  # one frame of each of four shots
    for one, other in itertools.permutations(map(thumbnail, [frames[0], *bikes]), 2):
        assert not has_hash_among([one], [picture_hash(other)])


def test_a_flat_picture_has_no_hash_and_resembles_nothing(frames):
    flat, real = bytes([128] * 256).hex(), thumbnail(frames[0])
    assert picture_hash(flat) == ""
    assert not has_hash_among([flat], [picture_hash(real)]) and not has_hash_among([real], [])


def test_the_hash_stays_what_stored_models_hold():
    assert (
        picture_hash(bytes(range(256)).hex())
        == "d5e35656c9696540cd91d1ec9d98d57112a3b563447c4bcb8617a6f369152502"
    )
