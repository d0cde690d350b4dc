import jax
import numpy as np
import pytest
from scipy import signal

import listdec_jax as ld
from listdec_jax.models import cnn
from listdec_jax.training.tasks import make_task
from listdec_jax.weights.shapes import param_shapes


@pytest.mark.parametrize(("channels", "count"), [("rgb", 7400 + 80800 + 640800 + 801), ("y", 724901)])
def test_parameter_count(channels, count):
    config = ld.default_config()
    config.cnn.channels = channels
    assert sum(map(np.prod, param_shapes(make_task(config).model).values())) == count


def test_the_fast_first_layer_is_a_pooled_convolution():
    rng = np.random.default_rng(0)
    x, kernel, weights = (rng.standard_normal(s, np.float32) for s in ((2, 3, 16, 20), (4, 3, 7, 7), (2, 8)))
    responses = np.array([[signal.correlate(patch, k, "valid").ravel() for k in kernel] for patch in x])
    ways = cnn.pool_by_convolution, cnn.pool_by_product, cnn.pool_by_extremes
    for way in ways:
        np.testing.assert_allclose(way(x, kernel), np.hstack([responses.max(2), responses.min(2)]), rtol=1e-4)
    plain, sparse = (
        jax.jit(jax.grad(lambda k, way=way: (way(x, k) * weights).sum()))(kernel) for way in ways[::2]
    )
    np.testing.assert_allclose(sparse, plain, atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "lost_pixels"),
    [
        ({"dctt": True}, [[255, 255, 255], [0, 255, 0]]),
        ({"dctt": False}, [[0, 136, 0]] * 2),
        ({"dctt": False, "cnn.normalisation": "nl"}, [[0, 0, 0]] * 2),
        ({"dctt": False, "cnn.channels": "y"}, [[0], [0]]),
        ({"dctt": True, "cnn.channels": "y"}, [[255], [0]]),
    ],
)
def test_what_each_variant_sees_of_a_lost_region(settings, lost_pixels):
    model = make_task(ld.load_config("quickstart", settings)).model
    assert model.pixels_of(ld.Frame.blank(4, 4).planes)[0, :2].tolist() == lost_pixels
