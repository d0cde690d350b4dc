import jax
import numpy as np
import pytest
from scipy import fft

from listdec_jax.models.block_features import dct_patches, spatial_features, temporal_features
from tests.support import noise_planes


def test_a_ramp_has_no_second_difference_and_a_step_has_two():
    y, grey = np.tile(np.arange(0, 128, 8, np.uint8), (1, 16, 1)), np.full((1, 8, 8), 128, np.uint8)
    y[..., 6:] += 3
    block = np.asarray(jax.jit(spatial_features)((y, grey, grey)))[0, 1, 1]
    down, across, rows, columns, level, first, lost, chroma = np.split(block, [16, 32, 36, 40, 41, 49, 50])
    assert not down.any() and not rows.any() and not lost.any() and not chroma.any()
    np.testing.assert_allclose(across, 4 * [0, 0.75, -0.75, 0], atol=1e-6)  # 0.5 * 3 / sqrt(3 + 1)
    np.testing.assert_allclose(columns, [0, 1, 1, 0], atol=1e-6)  # sqrt(3 + 1) - 1
    np.testing.assert_allclose([*level, *first], [32 / 64 - 2, 0, 0, 0, 0, 2, 2, 12**0.5 - 1, 2], atol=1e-6)


def test_frames_in_a_batch_do_not_mix():
    frame, previous, features = noise_planes(0, 16), noise_planes(1, 16), jax.jit(temporal_features)
    alone = features(*(tuple(plane[1:] for plane in planes) for planes in (frame, previous)))
    np.testing.assert_allclose(features(frame, previous)[1:], alone, atol=1e-5)


@pytest.mark.parametrize(("stride", "side", "shift"), [(8, 8, (0, 4)), (4, 8, (2, 2)), (4, 4, (2, 2))])
def test_the_spectra_are_scipys_dct_of_shifted_patches(stride, side, shift):
    plane = noise_planes(0, 32)[0].astype(np.float32)
    top, left = 2 * stride - shift[0], stride - shift[1]
    whole = fft.dctn(plane[1, top : top + side, left : left + side], norm="ortho")
    expected = whole[np.add.outer(range(side), range(side)) < 5]
    np.testing.assert_allclose(dct_patches(plane, stride, side, shift, 5)[1, 2, 1], expected, atol=1e-2)
