"""The shipped MANIQA, `load_scorer("maniqa-cpu")`: the paper's method at a size for one core.

    listdec --config=maniqa_cpu --config.data.sources=corpus:open --config.train.download=True

To fine-tune the shipped weights, add --config.train.init=maniqa-cpu. docs/model-card.md has the cost and
the figures. A run that release 0.2 began goes on with --config=maniqa_cpu:0.2.
"""

from ml_collections import ConfigDict

from listdec_jax import default_config


def get_config(release: str = "") -> ConfigDict:
    if release not in ("", "0.2"):
        raise ValueError(f"the only variant of maniqa_cpu is 0.2, not {release}")
    config = default_config()
    # Three lists in four are of P frames, which are the harder case. Late flips do little damage.
    config.data.train.update(sets=("inter_qp37",), views=16)
    config.data.also = [
        {"flips": "late", "candidates": 6, "views": 12},
        {"sets": ("intra_qp37",), "views": 4},
        {"sets": ("intra_qp37",), "flips": "late", "candidates": 6, "views": 4},
    ]
    config.data.test.update(lists_per_clip=3, crop="448x320")
    config.model = "maniqa"
    config.maniqa.update(window=64, window_offset=4, taps=(0,), tabs=1)
    config.maniqa.update(swin_width=128, swin_mlp=256, dropout=0.0)
    config.label.update(patch=32, reference="intact")
    config.loss.alpha = 0.2
    # The patch embedding learns, so that it can respond to the faint seams of a damaged block.
    config.train.update(init="hf:google/vit-base-patch16-224", freeze=("vit/block0",))
    config.train.update(steps=4000, batch_size=8, learning_rate=3e-4, schedule="cosine", clip_norm=1.0)
    config.train.update(damaged_share=1.0, draw_by_difference=True, shuffle_lists=128, steps_per_draw=64)
    # Validating only at the end keeps the last weights. They misrank the fewest pairs, whereas the
    # validation loss is too noisy to choose by. Checkpoints come by the clock.
    config.train.update(validation_batches=96, checkpoint_every=4000, checkpoint_minutes=5.0)
    config.eval.sampled = True
    return _as_in_release_2(config) if release else config


def _as_in_release_2(config: ConfigDict) -> ConfigDict:
    """Gives the settings of release 0.2, which a run that it began needs in order to resume."""
    config.data.train.update(sets=("intra_qp37", "inter_qp37"), views=12, lists_per_clip=2)
    config.data.also = [{"flips": "late", "candidates": 6}]
    config.maniqa.update(window_offset=0, taps=(1,), tabs=2)
    config.train.update(freeze=(), draw_by_difference=False, steps=2000, learning_rate=1.5e-4)
    config.train.update(checkpoint_every=500, checkpoint_minutes=15.0)
    config.eval.sampled = False
    return config
