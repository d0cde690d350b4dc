"""Tests reading a clip at half its size."""

import numpy as np

from listdec_jax.video.clip import Clip
from tests.support import random_frame, write_y4m


def test_a_halved_clip_has_the_means_of_its_samples(tmp_path):
    frame = random_frame(np.random.default_rng(0), 8, 12)
    (half,) = Clip("", write_y4m(tmp_path / "a.y4m", [frame]), halved=True).frames()
    for small, large in zip(half.planes, frame.planes):
        means = large.reshape(len(small), 2, -1, 2).mean((1, 3))
        np.testing.assert_array_equal(small, np.floor(means + 0.5))
