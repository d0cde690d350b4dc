import jax
import numpy as np
import pytest

from listdec_jax.models.comparer import Comparer
from listdec_jax.ops.symmetries import augmented, transposed
from tests.support import noise_planes

FIRST, SECOND, PREVIOUS = (noise_planes(seed, 32) for seed in range(3))


def test_swapping_a_pair_changes_the_sign_whatever_the_weights():
    model, rng = Comparer(window=64, widths=(8, 8)), np.random.default_rng(0)
    shapes = jax.eval_shape(model.initial_params, jax.random.key(0))
    params = jax.tree.map(lambda leaf: rng.normal(0, 0.2, leaf.shape).astype(np.float32), shapes)
    evidence = jax.jit(lambda *pair: model.apply({"params": params}, *pair, PREVIOUS))
    np.testing.assert_allclose(evidence(FIRST, SECOND), -evidence(SECOND, FIRST), atol=1e-3)
    assert np.abs(evidence(FIRST, FIRST)).max() < 1e-3 < np.abs(evidence(FIRST, SECOND)).min()


@pytest.mark.parametrize(
    ("seed", "expected"),
    [
        (0, lambda y, u, v: (y, u, v)),
        (3, lambda y, u, v: (y.T, v.T, u.T)),
        (12, lambda y, u, v: ((256 - y) % 256, (256 - u) % 256, v)),
    ],
)
def test_a_seed_names_a_symmetry_and_lost_pixels_stay_lost(seed, expected):
    planes, seeds = tuple(plane[:1] * (plane[:1] > 50) for plane in FIRST), np.array([seed])
    for found, wanted in zip(augmented(planes, seeds), expected(*(plane[0].astype(int) for plane in planes))):
        np.testing.assert_array_equal(found[0], wanted)
    np.testing.assert_array_equal(transposed(transposed(planes[0], seeds), seeds), planes[0])
