import jax
import numpy as np

import listdec_jax as ld
from listdec_jax.models.base import damage
from listdec_jax.scoring.load import model_folder
from listdec_jax.weights.saved import load_model


def test_tiles_give_the_map_that_training_computes_for_the_whole_frame():
    previous, frame = (
        f.crop(0, 0, 400, 912) for f, _ in zip(ld.read_frames(ld.sample_clip("bigbuckbunny")), range(2))
    )
    model, params = load_model(model_folder("compact-v1"))
    batches = (tuple(plane[None] for plane in f.planes) for f in (frame, previous))
    whole = jax.jit(lambda *planes: model.apply({"params": params}, *planes, training=True))(*batches)
    np.testing.assert_allclose(
        ld.load_scorer().score_maps([frame], previous)[0], -damage(whole[0]), rtol=1e-3, atol=1e-5
    )
