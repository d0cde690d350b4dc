"""The recipe of the shipped `paper-cnn`: the paper's CNN, with DCTT and RCPL.

    listdec --config=paper_cnn --config.data.sources=corpus:open

The shipped weights were trained on other clips; docs/model-card.md says which.
"""

from ml_collections import ConfigDict

from listdec_jax import default_config


def get_config() -> ConfigDict:
    config = default_config()
    config.data.train.update(views=12, lists_per_clip=2)
    config.data.also = [{"flips": "late", "candidates": 6}]
    config.data.test.lists_per_clip = 6
    config.label.reference = "intact"
    config.loss.alpha = 0.2
    config.train.update(steps=16_000, schedule="cosine", damaged_share=1.0)
    config.train.update(lists_per_batch=32, shuffle_lists=256, steps_per_draw=512)
    config.train.update(validation_batches=192, checkpoint_every=2000, log_every=100)
    return config
