"""MANIQA as Zhang et al. 2024 train it (IV-B), and their ablations (Tables 6 and 7).

    listdec --config=maniqa:VARIANT --config.data.sources=corpus:open --config.train.download=True

VARIANT is intra or inter, then the components to use: inter_dctt_rcpl (the default), inter_dctt,
inter_rcpl or plain inter. A further _offset cuts the windows 4 pixels off the codec's grid, which the paper
does not do. It needs an accelerator; this schedule has not been run. `listdec plan` compiles it for one.
"""

from ml_collections import ConfigDict

from listdec_jax import default_config

BACKBONE = (
    "https://storage.googleapis.com/vit_models/augreg/B_8-i21k-300ep-lr_0.001-aug_medium1-wd_0.1-do_0.0-sd_0.0"
    "--imagenet2012-steps_20k-lr_0.01-res_224.npz"
)
STEPS_PER_EPOCH = 83_000  # 80% of 830,000 super-patches, 8 at a time


def get_config(variant: str = "inter_dctt_rcpl") -> ConfigDict:
    kind, *components = variant.split("_")
    if kind not in ("intra", "inter") or not {"dctt", "rcpl", "offset"}.issuperset(components):
        raise ValueError(f"{variant} is not intra or inter followed by any of _dctt, _rcpl and _offset")
    config = default_config()
    config.data.crop = "1920x1024"
    config.data.train.sets = (f"{kind}_qp37",)
    config.data.test.sets = (f"{kind}_qp37", f"{kind}_qp22")
    config.model = "maniqa"
    config.maniqa.update(dtype="auto", remat="auto")
    config.maniqa.window_offset = 4 if "offset" in components else 0
    config.dctt = "dctt" in components
    config.loss.rcpl = "rcpl" in components
    config.label.patch = 32
    config.train.init = BACKBONE
    config.train.steps = 20 * STEPS_PER_EPOCH  # the paper gives no number; this is its code's
    config.train.batch_size = 8
    config.train.learning_rate = 1e-5
    config.train.weight_decay = 1e-5
    config.train.clip_norm = 1.0  # not in the paper; one bad batch must not undo days of training
    config.train.steps_per_draw = 256
    config.train.shuffle_lists = 64
    config.train.candidates_per_draw = 1
    config.train.checkpoint_every = 5000
    config.train.keep_best = False  # a second copy of model/ would take 436 MB of Drive
    config.train.validation_batches = 256
    config.eval.precision = "auto"
    return config
