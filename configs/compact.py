"""The recipe of the shipped `compact-v1`, a small net that judges a frame alone.

    listdec --config=compact --config.data.sources=corpus:open

The shipped weights were trained on other clips; docs/model-card.md says which.
"""

from ml_collections import ConfigDict

from listdec_jax import default_config


def get_config() -> ConfigDict:
    config = default_config()
    config.model = "compact"
    config.data.train.sets = tuple(f"{kind}_qp{qp}" for kind in ("intra", "inter") for qp in (37, 32, 27, 22))
    config.data.train.flips = "late"
    config.data.train.candidates = 12
    config.data.train.views = 8
    config.data.train.lists_per_clip = 3
    config.data.also = [
        {"sets": tuple(f"intra_qp{qp}" for qp in (37, 32, 27, 22)), "views": 12, "candidates": 8},
        {"flips": "resync", "lists_per_clip": 1, "views": 12, "candidates": 10},
        {"codec": "h264", "flips": "random", "lists_per_clip": 1},
    ]
    config.data.test.sets = ("intra_qp37", "inter_qp37", "intra_qp22", "inter_qp22")
    config.data.test.lists_per_clip = 6
    config.compact.window = 96
    config.loss.alpha = 0.2
    config.train.steps = 20_000
    config.train.accumulate = 4  # small micro-batches stay in a CPU's cache
    config.train.clip_norm = 1.0
    config.train.learning_rate = 2e-3
    config.train.schedule = "cosine"
    config.train.weight_decay = 1e-5
    config.train.lists_per_batch = 32
    config.train.steps_per_draw = 32
    config.train.validation_batches = 180
    config.train.checkpoint_every = 2000
    config.train.log_every = 100
    config.eval.validate = True
    return config
