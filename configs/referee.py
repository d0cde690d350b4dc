"""The recipe of the shipped `referee-v1`: that of `fast`, for longer, on more survivors, with a finer net.

    listdec --config=referee

On one Zen 5 core it takes 30 minutes to build and 36 to train. docs/model-card.md describes the net.
"""

from ml_collections import ConfigDict

from listdec_jax import load_config


def get_config() -> ConfigDict:
    config = load_config("fast")
    config.model = "referee"
    survivors = {"flips": "survivors", "views": 160, "candidates": 7, "generated": 4}
    larger = {"flips": "late", "views": 32, "view_size": "256x192", "candidates": 6, "generated": 4}
    config.data.also = [
        *config.data.also,
        survivors | {"sets": ("mixed_qp27-37",)},
        survivors | {"sets": ("mixed_qp25-39",)},
        larger | {"sets": ("mixed_qp22-39",)},
    ]
    config.loss.alpha = 0.4
    # Micro-batches stay in a CPU's cache.
    config.train.update(steps=38_000, batch_size=64, accumulate=4, learning_rate=3e-3)
    config.train.update(lists_per_batch=64, steps_per_draw=512, shuffle_lists=2048, cache_gb=8.0)
    # The last weights rank best, although the validation loss is lowest far earlier.
    config.train.update(checkpoint_every=38_000, log_every=250)
    return config
