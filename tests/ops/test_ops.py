"""Checks the ops by hand and against SciPy and scikit-image. Motion search has its own file."""

import jax
import numpy as np
import pytest
from scipy import ndimage
from skimage import color, metrics

from listdec_jax.ops import fidelity
from listdec_jax.ops.colour import dctt, yuv_to_rgb
from listdec_jax.ops.normalise import normalise_locally, normalise_patch
from listdec_jax.ops.npfa import npfa
from listdec_jax.ops.patches import starts
from listdec_jax.ops.rcpl import rcpl
from listdec_jax.video.windows import WindowCutter
from tests.support import random_frame

# colour


def flat(y, u, v):
    """Makes the planes of 2x2 pixels of one colour."""
    return np.full((2, 2), y, np.uint8), np.full((1, 1), u, np.uint8), np.full((1, 1), v, np.uint8)


@pytest.mark.parametrize(
    ("yuv", "rgb"),
    [
        ((16, 128, 128), [0, 0, 0]),
        ((235, 128, 128), [255] * 3),
        ((81, 90, 240), [254, 0, 0]),
        ((0, 0, 0), [0, 136, 0]),
    ],
)
def test_bt601_by_hand(yuv, rgb):
    assert yuv_to_rgb(flat(*yuv))[0, 0].tolist() == rgb


def test_colour_against_scikit_image():
    frame = random_frame(np.random.default_rng(0), 12, 18)
    chroma = [ndimage.zoom(1.0 * c, 2, order=1, mode="nearest", grid_mode=True) for c in (frame.u, frame.v)]
    expected = np.clip(255 * color.ycbcr2rgb(np.dstack([frame.y, *chroma])), 0, 255)
    assert np.abs(np.asarray(yuv_to_rgb(frame.planes)) - expected).max() < 0.51


def test_dctt_is_equation_5_and_only_where_all_planes_are_zero():
    assert dctt(flat(0, 0, 0)).tolist() == [
        [[255, 255, 255], [0, 255, 0]],
        [[0, 0, 255], [255, 0, 0]],
    ]
    for yuv in ((1, 0, 0), (0, 1, 0), (0, 0, 1)):
        assert np.array_equal(dctt(flat(*yuv)), yuv_to_rgb(flat(*yuv)))


def test_a_window_converts_as_its_frame_does():
    frame = random_frame(np.random.default_rng(0), 20, 24)
    for plane in frame.planes:
        plane[len(plane) // 2 :] = 0
    whole = dctt(frame.planes)
    for top, left in ((0, 0), (6, 4), (12, 16)):
        window = dctt(WindowCutter(frame, 8)(top, left))
        assert np.array_equal(window, whole[top : top + 8, left : left + 8])


# patches


def test_windows_cover_every_pixel():
    assert starts(1024, 224, 32) == list(range(0, 801, 32))
    assert len(starts(1920, 224, 32)) * 26 == 1404  # the paper's super-patches in a 1920x1024 frame
    assert starts(100, 64, 64) == [0, 36]
    assert starts(20, 64, 64) == [0]


# fidelity


def test_patch_psnr_by_hand():
    reference = np.zeros((32, 72, 3), np.uint8)
    rgb = reference.copy()
    rgb[:, :32] = 10
    rgb[:, 64:, 0] = 12  # the last patch is columns 40 to 71: MSE 144 / 3 / 4
    psnr = fidelity.patch_psnr(rgb, reference, 32)
    assert psnr[0].tolist() == pytest.approx([28.1308, 100, 37.3390], abs=1e-3)


def test_a_label_maps_its_range_of_psnr_on_to_0_to_1():
    assert fidelity.psnr_label(np.array([-1, 25, 60.0])).tolist() == [0, 0.5, 1]
    assert fidelity.psnr_label(np.array([5, 20.0]), 10, 50).tolist() == [0, 0.25]


def test_ssim_against_scikit_image(frames):
    a, b = frames[0].y, frames[20].y
    assert fidelity.ssim_map(a, b).mean() == pytest.approx(metrics.structural_similarity(a, b), abs=1e-5)
    expected = [
        [
            metrics.structural_similarity(a[i : i + 32, j : j + 32], b[i : i + 32, j : j + 32])
            for j in (0, 32, 64, 96, 128, 144)
        ]
        for i in (0, 32, 64, 96, 112)
    ]
    np.testing.assert_allclose(fidelity.patch_ssim(a, b, 32), expected, atol=1e-5)


def test_ssim_by_hand_at_the_extremes():
    black, white = np.zeros((8, 8), np.uint8), np.full((8, 8), 255, np.uint8)
    assert fidelity.patch_ssim(black, white, 8).item() == pytest.approx(6.5025 / (255**2 + 6.5025), rel=1e-4)
    assert fidelity.patch_ssim(white, white, 8).item() == pytest.approx(1)


# npfa


@pytest.mark.parametrize(
    ("aggregation", "expected"),
    [("minimum", [0.2, 0.6]), ("average", [0.65, 0.85]), ("squared_error", [0.79, 0.95])],
)
def test_npfa_by_hand(aggregation, expected):
    scores = np.array([[0.2, 0.8, 1.0], [1.0, 0.6, 1.0]], np.float32)
    assert npfa(scores, 2, aggregation)[0].tolist() == pytest.approx(expected)
    assert npfa(scores, 7, aggregation).shape == (1, 1)


# normalise


@pytest.mark.parametrize(("window", "constant"), [(7, 1.0), (3, 255.0), (11, 1.0)])
def test_local_normalisation_against_scipy(frames, window, constant):
    plane = frames[0].y[:32, :32]
    mean, deviation = (ndimage.generic_filter(1.0 * plane, f, window) for f in (np.mean, np.std))
    np.testing.assert_allclose(
        normalise_locally(plane, window, constant), (plane - mean) / (deviation + constant), atol=1e-5
    )


def test_marking_flat_areas_tells_them_from_lost_ones():
    planes = np.stack([np.zeros((8, 8), np.uint8), np.full((8, 8), 201, np.uint8)])
    assert not normalise_locally(planes).any()
    assert normalise_locally(planes, mark_flat=True).mean((1, 2)).tolist() == pytest.approx([0, -0.013])


def test_patch_normalisation_by_hand():
    assert normalise_patch(np.uint8([[1, 7], [7, 1]])).tolist() == [[-0.75, 0.75], [0.75, -0.75]]


# rcpl


def test_rcpl_by_hand():
    regression = np.full(3, 0.04)
    score = np.array([0.7, 0.3, 0.7])
    intact = np.full(3, 0.6)
    same = np.array([False, False, True])
    assert rcpl(regression, score, intact, same, (0.2, 0.8)).tolist() == pytest.approx([0.128, 0.008, 0.04])
    gradients = jax.grad(lambda *scores: rcpl(regression, *scores, same).sum(), (0, 1))(score, intact)
    assert [g.tolist() for g in gradients] == [[0.5, 0, 0], [-0.5, 0, 0]]
