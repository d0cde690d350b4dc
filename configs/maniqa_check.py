"""The paper's taps and widths at window 64, on a real ViT-B: shows on a CPU that the full network learns.

    listdec train --config=maniqa_check --config.train.download=True

docs/accelerators.md has its cost and its figures.
"""

from ml_collections import ConfigDict

from listdec_jax import load_config


def get_config() -> ConfigDict:
    config = load_config("maniqa")
    config.data.sources = "corpus:open"
    config.data.train.update(sets=("intra_qp37", "inter_qp37"), views=4)
    config.data.test.update(sets=("intra_qp37", "inter_qp37"), crop="448x320")
    config.maniqa.update(window=64, dropout=0.0, remat=False)
    config.label.reference = "intact"
    config.train.init = "hf:google/vit-base-patch16-224"
    config.train.update(steps=100, batch_size=4, damaged_share=1.0)
    config.train.update(steps_per_draw=64, shuffle_lists=256, candidates_per_draw=0)
    config.train.update(validation_batches=64, checkpoint_every=100, log_every=10)
    return config
