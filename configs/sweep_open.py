"""The three papers' tables on `corpus:open`, at a scale for a CPU. docs/papers.md has them, and the cost.

    listdec sweep --config=sweep_open --config.train.download=True

It needs the classic extra. The CNNs are trained and tested as published, but for fewer steps. The MANIQA of
`maniqa_cpu` takes the full one's place, on smaller frames.
"""

from typing import Any

from ml_collections import ConfigDict

from listdec_jax import Sweep, default_config, load_config
from listdec_jax.config.defaults import PAPER_CROP, PAPER_STARTS

INTER_STEPS = 6000
INTRA_STEPS = 4000
NUD_STEPS = 8000
SHORT_RECIPE_STEPS = 2000
MANIQA_STEPS = 360


def get_config() -> Sweep:
    maniqa = _small_maniqa()
    # Guichemerre et al. have 1e-5, for 14 times as many steps. On validation clips 1e-3 beats 1e-4 here.
    nud = {"train.steps": NUD_STEPS, "train.learning_rate": 1e-3}

    # The main results come first, since a sweep runs its methods in this order.
    groups: list[tuple[str, dict[str, Any]]] = [
        # Zhang et al. 2024, Tables 2 to 7
        ("cnn_dctt_rcpl cnn cnn_nl cnn_dctt cnn_rcpl", {}),
        ("cnn_short", {"train.steps": SHORT_RECIPE_STEPS}),
        ("maniqa_dctt_rcpl maniqa maniqa_dctt maniqa_rcpl maniqa_offset", maniqa),
        ("random first default monitor piqe niqe brisque", {}),
        # Guichemerre et al. 2023
        ("cnn_nud64 cnn_nud32 cnn_global", nud),
        # Zhang et al. 2023
        ("cnn_y cnn_y_nl", {}),
        # Zhang et al. 2024, Tables 8 to 13
        ("cnn_alpha0.2 cnn_alpha0.0 cnn_alpha0.8 cnn_patch32", {}),
        ("cnn_patch128", {"train.batch_size": 8}),  # as many pixels in a step as at window 64
        ("maniqa_alpha0.2 maniqa_alpha1.0", maniqa),
    ]
    methods = {name: changes for names, changes in groups for name in names.split()}
    return Sweep(_cnn(), methods, seeds=(0,), intervals=True, intra={"train.steps": INTRA_STEPS}, papers=True)


def _cnn() -> ConfigDict:
    config = default_config()
    config.data.update(sources="corpus:open", crop=PAPER_CROP, centre=True)
    for lists in (config.data.train, config.data.test):
        lists.update(lists_per_clip=PAPER_STARTS, fresh_starts=True)
    config.train.update(steps=INTER_STEPS, schedule="cosine")
    config.train.update(lists_per_batch=32, shuffle_lists=128, steps_per_draw=2000)
    # Validating only at the end gives every method the same number of steps.
    config.train.update(validation_batches=16, checkpoint_every=NUD_STEPS, checkpoint_minutes=5.0)
    return config


def _small_maniqa() -> dict[str, Any]:
    """Gives the changes that make a MANIQA method as small as `maniqa_cpu`, and train it as that is."""
    shipped = load_config("maniqa_cpu")
    sizes = ("window", "taps", "tabs", "swin_width", "swin_mlp", "dropout")
    training = ("init", "freeze", "batch_size", "lists_per_batch", "learning_rate", "clip_norm")
    return {
        **{f"maniqa.{key}": shipped.maniqa[key] for key in sizes},
        **{f"train.{key}": shipped.train[key] for key in (*training, "damaged_share", "draw_by_difference")},
        # A quarter of the paper's frame. In much smaller ones a flip seldom loses pixels, which DCTT needs.
        "data.crop": "960x512",
        "data.train.sets": ("intra_qp37", "inter_qp37"),
        "data.test.lists_per_clip": 2,
        "train.steps": MANIQA_STEPS,
        "train.shuffle_lists": 96,
        "train.steps_per_draw": MANIQA_STEPS // 3,
        "eval.sampled": True,
    }
