import jax
import numpy as np

from listdec_jax.models.compact import REACH, Compact
from listdec_jax.video.grid import BLOCK
from tests.support import noise_planes


def test_no_previous_frame_is_a_lost_one_and_far_pixels_do_not_count():
    model, frame, place = Compact(window=64, widths=(8, 8, 8)), noise_planes(0, 112), 3
    params, apply = {"params": jax.jit(model.initial_params)(jax.random.key(0))}, jax.jit(model.apply)
    lost = tuple(map(np.zeros_like, frame))
    np.testing.assert_allclose(apply(params, frame, None), apply(params, frame, lost), atol=1e-5)

    other = noise_planes(1, 112)
    for plane, source, step in zip(other, frame, (1, 2, 2)):
        near = slice((place * BLOCK - REACH) // step, ((place + 1) * BLOCK + REACH) // step)
        plane[:, near, near] = source[:, near, near]
    change = np.abs(apply(params, frame, None) - apply(params, other, None))
    assert change[:, place, place].max() < 1e-6 < change[:, place, place + 1].min()
