import jax
import numpy as np

from listdec_jax.models.block_features import spatial_features, temporal_features
from listdec_jax.models.compact import REACH, Compact
from listdec_jax.video.grid import BLOCK
from tests.support import noise_planes


def test_a_ramp_has_no_bend_and_a_step_has_two():
    y, grey = np.tile(np.arange(0, 128, 8, np.uint8), (1, 16, 1)), np.full((1, 8, 8), 128, np.uint8)
    y[..., 6:] += 3
    block = np.asarray(jax.jit(spatial_features)((y, grey, grey)))[0, 1, 1]
    down, across, rows, columns, level, slopes, lost, chroma = np.split(block, [16, 32, 36, 40, 41, 49, 50])
    assert not down.any() and not rows.any() and not lost.any() and not chroma.any()
    np.testing.assert_allclose(across, 4 * [0, 0.75, -0.75, 0], atol=1e-6)  # 0.5 * 3 / sqrt(3 + 1)
    np.testing.assert_allclose(columns, [0, 1, 1, 0], atol=1e-6)  # sqrt(3 + 1) - 1
    np.testing.assert_allclose([*level, *slopes], [32 / 64 - 2, 0, 0, 0, 0, 2, 2, 12**0.5 - 1, 2], atol=1e-6)


def test_frames_in_a_batch_do_not_mix():
    frame, previous, features = noise_planes(0, 16), noise_planes(1, 16), jax.jit(temporal_features)
    alone = features(*(tuple(plane[1:] for plane in planes) for planes in (frame, previous)))
    np.testing.assert_allclose(features(frame, previous)[1:], alone, atol=1e-5)


def test_no_previous_frame_is_a_lost_one_and_far_pixels_do_not_count():
    model, frame, place = Compact(64, (8, 8, 8)), noise_planes(0, 112), 3
    params, apply = {"params": jax.jit(model.initial_params)(jax.random.key(0))}, jax.jit(model.apply)
    lost = tuple(map(np.zeros_like, frame))
    np.testing.assert_allclose(apply(params, frame, None), apply(params, frame, lost), atol=1e-5)

    other = noise_planes(1, 112)
    for plane, source, step in zip(other, frame, (1, 2, 2)):
        near = slice((place * BLOCK - REACH) // step, ((place + 1) * BLOCK + REACH) // step)
        plane[:, near, near] = source[:, near, near]
    change = np.abs(apply(params, frame, None) - apply(params, other, None))
    assert change[:, place, place].max() < 1e-6 < change[:, place, place + 1].min()
