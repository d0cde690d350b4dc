"""Every table of the three papers, at their scale. It needs an accelerator, and has not been run.

    listdec sweep --config=sweep_paper --config.data.sources=THE_90_SEQUENCES --config.train.download=True

To fill the row of the pretrained MANIQA too, give its converted folder: --config=sweep_paper:MODEL_DIR.
"""

from listdec_jax import Sweep, default_config, load_config
from listdec_jax.evaluation.methods import METHODS

CNN_STEPS = 50 * 54 * 11 * 480 // 32  # 50 epochs, as Guichemerre et al. train, of the 54 training sequences


def get_config(pretrained_maniqa: str = "") -> Sweep:
    base = default_config()
    base.data.crop = "1920x1024"
    base.train.update(steps=CNN_STEPS, steps_per_draw=512, checkpoint_every=5000, validation_batches=256)
    maniqa = {
        f"train.{key}": value for key, value in load_config("maniqa").train.items() if key != "download"
    }
    methods = {name: maniqa if "model" in changes else {} for name, changes in METHODS.items()}
    methods["maniqa_pretrained"] = {"eval.scorer": pretrained_maniqa}
    if not pretrained_maniqa:
        del methods["maniqa_pretrained"]
    return Sweep(base, methods, seeds=(0,))
