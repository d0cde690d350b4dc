"""The three papers' tables on `corpus:open`, at a scale for a CPU. docs/papers.md has them, and the cost.

    listdec sweep --config=sweep_open --config.train.download=True

It needs the classic extra. The MANIQA of `maniqa_cpu` takes the full one's place. Labels and losses are the
papers' own.
"""

from typing import Any

from ml_collections import ConfigDict

from listdec_jax import Sweep, default_config, load_config

CNN_STEPS = 2000
MANIQA_STEPS = 360


def get_config() -> Sweep:
    maniqa = _small_maniqa()
    # Guichemerre et al. test only I frames, from QP 22 to 37.
    intra_only = {"data.train.sets": ("intra_qp37", "intra_qp22")}
    # Zhang et al. 2023 have lists of 11, and Guichemerre et al. of 5. Elsewhere four members are enough.
    long_lists = {"eval.short_lists": False}
    unsampled = {"eval.sampled": False}

    # The main results come first, since a sweep runs its methods in this order.
    groups: list[tuple[str, dict[str, Any]]] = [
        # Zhang et al. 2024, Tables 2 to 7
        ("cnn_dctt_rcpl cnn_dctt cnn_rcpl", {}),
        ("cnn cnn_nl", long_lists),
        ("maniqa_dctt_rcpl maniqa maniqa_dctt maniqa_rcpl maniqa_offset", maniqa),
        ("random first default monitor", unsampled),
        ("piqe niqe brisque", unsampled | long_lists),
        # Guichemerre et al. 2023
        ("cnn_global cnn_nud32 cnn_nud64", intra_only | long_lists),
        # Zhang et al. 2023
        ("cnn_y cnn_y_nl", long_lists),
        # Zhang et al. 2024, Tables 8 to 13
        ("cnn_alpha0.0 cnn_alpha0.2 cnn_alpha0.8 cnn_alpha1.0 cnn_patch32", {}),
        ("cnn_patch128", {"train.batch_size": 8}),  # as many pixels in a step as the others have
        ("maniqa_alpha0.2 maniqa_alpha1.0", maniqa),
    ]
    methods = {name: changes for names, changes in groups for name in names.split()}
    return Sweep(_cnn(), methods, seeds=(0,), one_model=True, intervals=True)


def _cnn() -> ConfigDict:
    config = default_config()
    # A quarter of the paper's frame. In much smaller ones a flip hardly ever loses pixels, which DCTT needs.
    config.data.update(sources="corpus:open", crop="960x512", centre=True)
    config.data.train.update(lists_per_clip=4, fresh_starts=True)
    config.data.test.update(lists_per_clip=2, fresh_starts=True)
    config.train.update(steps=CNN_STEPS, schedule="cosine", damaged_share=1.0, draw_by_difference=True)
    config.train.update(lists_per_batch=32, shuffle_lists=96, steps_per_draw=CNN_STEPS // 4)
    # Validating only at the end gives every method the same number of steps.
    config.train.update(validation_batches=16, checkpoint_every=CNN_STEPS, checkpoint_minutes=5.0)
    config.eval.update(sampled=True, short_lists=True)
    return config


def _small_maniqa() -> dict[str, Any]:
    """Gives the changes that make a MANIQA method as small as `maniqa_cpu`, and train it as that is."""
    shipped = load_config("maniqa_cpu")
    sizes = ("window", "taps", "tabs", "swin_width", "swin_mlp", "dropout")
    training = ("init", "freeze", "batch_size", "lists_per_batch", "learning_rate", "clip_norm")
    return {
        **{f"maniqa.{key}": shipped.maniqa[key] for key in sizes},
        **{f"train.{key}": shipped.train[key] for key in training},
        "train.steps": MANIQA_STEPS,
        "train.steps_per_draw": MANIQA_STEPS // 3,
    }
