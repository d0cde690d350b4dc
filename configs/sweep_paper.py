"""Every table of the three papers, at their scale. It needs an accelerator, and has not been run.

    listdec sweep --config=sweep_paper --config.data.sources=THE_90_SEQUENCES --config.train.download=True

To fill the row of the pretrained MANIQA too, give its converted folder: --config=sweep_paper:MODEL_DIR.
"""

from listdec_jax import Sweep, default_config, load_config
from listdec_jax.config.defaults import PAPER_CROP
from listdec_jax.evaluation.papers.methods import CNN_PIXELS, METHODS, NUD_METHODS, NUD_WINDOWS, Changes

BATCH = 32  # as in the code of Zhang et al.


def get_config(pretrained_maniqa: str = "") -> Sweep:
    base = default_config()
    base.data.update(crop=PAPER_CROP, centre=True)
    base.train.update(batch_size=BATCH, steps_per_draw=512, checkpoint_every=5000, validation_batches=256)
    # The CNN at an alpha of 1 is `cnn_dctt`.
    methods = {name: _schedule(name) for name in METHODS if name not in ("maniqa_pretrained", "cnn_alpha1.0")}
    if pretrained_maniqa:
        methods["maniqa_pretrained"] = {"eval.scorer": pretrained_maniqa}
    return Sweep(base, methods, seeds=(0,), papers=True)


def _schedule(name: str) -> Changes:
    """Gives the changes that train a method as long and as fast as its paper does."""
    method = METHODS[name]
    if "eval.scorer" in method:
        return {}
    if "model" in method:
        maniqa = load_config("maniqa")
        training = {f"train.{key}": value for key, value in maniqa.train.items() if key != "download"}
        return training | {key: maniqa[key] for key in ("maniqa.dtype", "maniqa.remat", "eval.precision")}
    if name in NUD_METHODS:
        return {"train.steps": NUD_WINDOWS // BATCH, "train.learning_rate": 1e-5}
    return {"train.steps": CNN_PIXELS // method.get("cnn.window", 64) ** 2 // BATCH}
