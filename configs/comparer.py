"""The recipe of the comparer, the net with which the `default` scorer settles close calls.

    listdec --config=comparer --config.data.sources=corpus:open

The shipped weights were trained on other clips; docs/model-card.md says which.
"""

from ml_collections import ConfigDict

from listdec_jax import default_config


def _sets(*qps: int) -> tuple[str, ...]:
    return tuple(f"{kind}_qp{qp}" for qp in qps for kind in ("intra", "inter"))


def get_config() -> ConfigDict:
    config = default_config()
    config.model = "comparer"
    config.data.train.update(sets=_sets(37, 22), flips="resync", views=8, generated=10)
    config.data.also = [
        {"flips": "late", "views": 4, "view_size": "216x152"},
        {"sets": _sets(37, 27), "codec": "h264", "flips": "random", "views": 4, "view_size": "176x144"},
        {"sets": _sets(32), "flips": "several", "views": 3, "candidates": 5, "view_size": "264x184"},
        {"sets": _sets(32), "codec": "h264", "flips": "several", "views": 3, "view_size": "192x112"},
        {"sets": _sets(37), "flips": "paper", "views": 12, "lists_per_clip": 2, "generated": 0},
        {
            "sets": _sets(37),
            "flips": "late",
            "candidates": 6,
            "views": 12,
            "lists_per_clip": 2,
            "generated": 0,
        },
    ]
    config.data.test.update(sets=_sets(37, 22), lists_per_clip=6)
    config.train.update(
        steps=20_000, optimiser="muon", learning_rate=2e-3, schedule="cosine", weight_decay=0.05
    )
    config.train.update(clip_norm=1.0, accumulate=4, lists_per_batch=32, steps_per_draw=32)
    config.train.update(validation_batches=180, checkpoint_every=2000, log_every=100)
    config.eval.validate = True
    return config
