"""Every config key, once: its default, its role and its meaning. Defaults follow Zhang et al. 2024.

What a run may resume with, what `eval` may change, what tells two methods apart, which values are allowed and
the manual's table of keys all follow from this file.

After a change, run `python -m listdec_jax.config.manual`.
"""

import enum
from collections.abc import Collection
from typing import Any, NamedTuple


class Role(enum.Flag):
    """What depends on a key."""

    NOTHING = 0  # only speed, places or logs
    WEIGHTS = enum.auto()  # it fixes the weights, so a run never resumes with another value
    STAGE = enum.auto()  # it may change during a run, and affects the weights from then on
    TEST = enum.auto()  # it belongs to the test, and says which lists are judged
    SCORING = enum.auto()  # it belongs to the test, and says how they are scored: that tells methods apart
    CLIPS = WEIGHTS | TEST  # it says which clips are read, and how. A test may take others than the run did


class Bounds(enum.Enum):
    """The numbers that a key takes, in the words of an error."""

    POSITIVE = "more than 0"
    NATURAL = "0 or more"
    SHARE = "from 0 to 1"


class Key(NamedTuple):
    """One config key. A default of `{}` makes a section of options, to which a user may add any key.

    Attributes:
      default: Its value in `default_config()`, which also gives its type.
      role: What depends on it.
      meaning: What the manual says of it.
      values: Its choices, or the bounds of a number. Without them a number must be positive, or may also be
        0 if that is its default.
      code: Whether it may hold or name a user's code. A stored value then runs only with `--trust`.
    """

    default: Any
    role: Role
    meaning: str
    values: Collection[Any] | Bounds = ()
    code: bool = False


# The built-in networks. Their names are stored in `model.json`.
MODELS = {
    "cnn": "listdec_jax.models.cnn:CNN",
    "maniqa": "listdec_jax.models.maniqa:MANIQA",
    "compact": "listdec_jax.models.compact:Compact",
    "comparer": "listdec_jax.models.comparer:Comparer",
    "referee": "listdec_jax.models.referee:Referee",
}
FLIP_MODES = ("paper", "random", "channel", "several", "late", "survivors", "resync", "varied")
PRECISIONS = ("float32", "bfloat16", "auto")  # of scoring

NOTHING, WEIGHTS, STAGE = Role.NOTHING, Role.WEIGHTS, Role.STAGE
TEST, SCORING, CLIPS = Role.TEST, Role.SCORING, Role.CLIPS
NATURAL, SHARE = Bounds.NATURAL, Bounds.SHARE


def _lists(section: str, role: Role) -> dict[str, Key]:
    """Gives the keys that the training's lists and the test's have alike."""
    keys = {
        "sets": Key(
            ("intra_qp37", "inter_qp37"), role, "Kinds of frame and QPs: `inter_qp30`, `mixed_qp27-37`"
        ),
        "rescale": Key("", role, "WIDTHxHEIGHT to which every frame is scaled, before any crop"),
        "flips": Key(
            "paper", role, "Where the wrong bits go; or positions, as 0.3,0.6", FLIP_MODES, code=True
        ),
        "flip_options": Key({}, role, "The arguments of your own function for `flips`"),
        "candidates": Key(10, role, "Wrong candidates in a list, unless the flips are at fixed positions"),
        "lists_per_clip": Key(1, role, "Frames of each clip that are damaged"),
        "fresh_starts": Key(False, role, "Whether each list is encoded from an I frame of its own"),
        "views": Key(0, role, "Random crops, scalings and mirrorings that take a clip's place"),
        "view_size": Key("", role, "WIDTHxHEIGHT of those views"),
        "codec": Key(
            "hevc", role, "The codec; with `both`, half of the views have each", ("hevc", "h264", "both")
        ),
    }
    return {f"{section}.{name}": key for name, key in keys.items()}


def _windows(section: str) -> dict[str, Key]:
    """Gives the keys that place the windows of the CNN and of MANIQA."""
    return {
        f"{section}.stride": Key(
            32, STAGE, "Between the windows of a frame that is scored; saved with the model"
        ),
        f"{section}.window_offset": Key(0, WEIGHTS, "Pixels by which the windows lie off the codec's grid"),
    }


KEYS: dict[str, Key] = {
    "seed": Key(0, WEIGHTS, "Of the first weights, the batches and dropout"),
    "data.sources": Key(
        "", CLIPS, "A folder of clips or decoded lists, or `corpus:open`; or the sample clips"
    ),
    "data.dir": Key("", NOTHING, "Where datasets are kept; by default in the workdir's `data`"),
    "data.size": Key("", CLIPS, "WIDTHxHEIGHT of raw YUV, if not in the file names"),
    "data.pixel_format": Key("", CLIPS, "Likewise, by FFmpeg's name, such as `nv12`"),
    "data.crop": Key("", CLIPS, "Keeps at most WIDTHxHEIGHT of each frame; 1920x1024 in the paper"),
    "data.centre": Key(False, CLIPS, "Whether a crop keeps the centre of a frame, or its top left"),
    "data.skip": Key((), CLIPS, "Names of clips to leave out"),
    "data.seed": Key(0, WEIGHTS, "Of the split, the views and random flips"),
    "data.beam": Key("", NOTHING, "Beam's flags; without any, a build runs on this machine's cores"),
    **_lists("data.train", WEIGHTS),
    "data.train.generated": Key(0, WEIGHTS, "Generated clips beside the sources"),
    "data.also": Key("", WEIGHTS, "More training lists, each as changes to `data.train`", code=True),
    **_lists("data.test", TEST),
    "data.test.crop": Key("", TEST, "A crop of the test frames alone"),
    "data.test.also": Key(
        "", TEST, "More test sets, each as changes to `data.test` with a `name`", code=True
    ),
    "model": Key("cnn", WEIGHTS, "The network", MODELS.keys(), code=True),
    "model_options": Key({}, WEIGHTS, "The fields of your own model, with its `window` and `stride`"),
    "dctt": Key(True, WEIGHTS, "Whether lost pixels get the DCTT pattern"),
    "cnn.window": Key(64, WEIGHTS, "The side of a window", (32, 64, 128)),
    "cnn.channels": Key("rgb", WEIGHTS, "What it sees", ("rgb", "y")),
    "cnn.normalisation": Key(
        "local",
        WEIGHTS,
        "With `nl`, flat areas become -0.013 and lost ones 0; `patch` takes one mean and deviation",
        ("local", "nl", "patch"),
    ),
    "cnn.norm_window": Key(7, WEIGHTS, "The side of a local normalisation", (3, 5, 7, 9, 11)),
    "cnn.norm_constant": Key(1.0, WEIGHTS, "What that adds to the deviation"),
    "cnn.filters": Key(50, WEIGHTS, "Of the convolution"),
    "cnn.pooling": Key("max_min", WEIGHTS, "Of each filter's responses", ("max_min", "max")),
    "cnn.hidden": Key(800, WEIGHTS, "The width of the dense layers"),
    "cnn.dropout": Key(0.5, WEIGHTS, "The rate of dropout", SHARE),
    **_windows("cnn"),
    "maniqa.window": Key(224, WEIGHTS, "The side of a window"),
    "maniqa.patch": Key(8, WEIGHTS, "The side of the ViT's patches"),
    "maniqa.width": Key(768, WEIGHTS, "The channels of the ViT's tokens"),
    "maniqa.vit_heads": Key(12, WEIGHTS, "The ViT's attention heads"),
    "maniqa.vit_mlp": Key(3072, WEIGHTS, "The hidden width of its MLPs"),
    "maniqa.taps": Key((6, 7, 8, 9), WEIGHTS, "The blocks whose outputs are the features, from 0", NATURAL),
    "maniqa.tabs": Key(2, WEIGHTS, "TABs in each stage"),
    "maniqa.swin_heads": Key(4, WEIGHTS, "The SSTBs' attention heads"),
    "maniqa.swin_mlp": Key(768, WEIGHTS, "The hidden width of their MLPs"),
    "maniqa.swin_window": Key(4, WEIGHTS, "The side of their attention windows, in tokens"),
    "maniqa.swin_width": Key(0, WEIGHTS, "The channels of the first SSTB; 0 for the ViT's width"),
    "maniqa.scale": Key(0.8, WEIGHTS, "The factor on the SSTBs' residual branches"),
    "maniqa.dropout": Key(0.1, WEIGHTS, "The rate of dropout", SHARE),
    **_windows("maniqa"),
    "maniqa.dtype": Key(
        "float32", STAGE, "The type of its products in training", ("float32", "bfloat16", "float16", "auto")
    ),
    "maniqa.remat": Key(
        False,
        NOTHING,
        "How much it computes again to save memory",
        (False, True, "auto", "attention", "activations"),
    ),
    "compact.window": Key(128, WEIGHTS, "The side of a training crop", (64, 96, 128, 192, 256)),
    "compact.widths": Key(
        (32, 64, 96), WEIGHTS, "Its channels. The `label` keys and `dctt` do not apply to it"
    ),
    "comparer.window": Key(64, WEIGHTS, "The side of a training crop", (64, 96, 128)),
    "comparer.widths": Key((64, 48), WEIGHTS, "Its channels. The `label` keys and `dctt` do not apply to it"),
    "label.metric": Key("psnr", WEIGHTS, "The fidelity that a label is made of", ("psnr", "ssim")),
    "label.scope": Key("local", WEIGHTS, "With `image`, every window gets its frame's", ("local", "image")),
    "label.reference": Key(
        "original", WEIGHTS, "The frame that it is measured against", ("original", "intact")
    ),
    "label.patch": Key(0, WEIGHTS, "NPFA's patch; 0 for the whole window", (0, 32, 64, 128)),
    "label.aggregation": Key("minimum", WEIGHTS, "Of the patches", ("minimum", "average", "squared_error")),
    "label.psnr_range": Key((0.0, 50.0), WEIGHTS, "The decibels that map to 0 and 1", NATURAL),
    "loss.regression": Key("mse", WEIGHTS, "The distance of a score from its label", ("mse", "l1")),
    "loss.rcpl": Key(True, WEIGHTS, "Whether to add RCPL's ranking term"),
    "loss.alpha": Key(0.5, WEIGHTS, "The regression's weight in Eq. 6", SHARE),
    "loss.margin": Key(0.05, WEIGHTS, "The ranking term's margin", NATURAL),
    "loss.weighting": Key("alpha", WEIGHTS, "With `sum`, both terms weigh 1", ("alpha", "sum")),
    "loss.function": Key("", WEIGHTS, "A loss in place of the network's usual one", code=True),
    "loss.options": Key({}, WEIGHTS, "The arguments of that loss"),
    "train.init": Key("", WEIGHTS, "Pretrained weights: a file, a URL, `hf:OWNER/NAME`, or a model of ours"),
    "train.download": Key(False, NOTHING, "Whether weights that are not cached may be fetched"),
    "train.freeze": Key((), WEIGHTS, "Parts that are not trained, such as `vit` or `vit/block0`"),
    "train.steps": Key(1000, STAGE, "The length of the run"),
    "train.minutes": Key(0.0, STAGE, "A budget of time, which then decides the steps; 0 for none"),
    "train.batch_size": Key(32, WEIGHTS, "Pairs in a step, over all devices"),
    "train.accumulate": Key(
        1, STAGE, "Micro-batches in a step. Devices x micro-batches must divide the batch"
    ),
    "train.optimiser": Key("adam", WEIGHTS, "The optimiser", ("adam", "muon")),
    "train.learning_rate": Key(1e-3, WEIGHTS, "Its highest rate"),
    "train.schedule": Key(
        "constant", WEIGHTS, "Of that rate. The cosine has a warm-up", ("constant", "cosine")
    ),
    "train.weight_decay": Key(0.0, WEIGHTS, "Adam adds it to the gradient; Muon's is AdamW's"),
    "train.clip_norm": Key(0.0, WEIGHTS, "The largest norm of a gradient; 0 for no clipping"),
    "train.window_spacing": Key(
        32, WEIGHTS, "Between the places from which windows are cut; at most a window"
    ),
    "train.transpose": Key(False, WEIGHTS, "Whether half of a window network's pairs are transposed"),
    "train.damaged_share": Key(
        0.0, WEIGHTS, "Of windows drawn where the candidate differs from the intact frame", SHARE
    ),
    "train.draw_by_difference": Key(
        False, WEIGHTS, "Whether those are drawn by their RMS difference, so that few have invisible damage"
    ),
    "train.lists_per_batch": Key(8, WEIGHTS, "Lists that each batch mixes"),
    "train.steps_per_draw": Key(
        32, WEIGHTS, "Steps whose pairs are cut at once, in a *draw*. Memory holds two draws"
    ),
    "train.shuffle_lists": Key(0, STAGE, "Lists that a draw cuts from; 0 for `lists_per_batch`"),
    "train.candidates_per_draw": Key(0, STAGE, "Members of each that it decodes and cuts from; 0 for all"),
    "train.cache_gb": Key(
        4.0,
        NOTHING,
        "Gigabytes of decoded lists that each host keeps. A 1080p list of 11 takes 45 MB",
        NATURAL,
    ),
    "train.validation_batches": Key(32, WEIGHTS, "Batches by whose loss the best weights are chosen"),
    "train.checkpoint_every": Key(500, STAGE, "Steps between checkpoints with that choice"),
    "train.checkpoint_minutes": Key(
        15.0, NOTHING, "A checkpoint also comes at the first log entry after this long; 0 for none", NATURAL
    ),
    "train.keep_best": Key(
        True, NOTHING, "Whether `checkpoints/best` holds the best weights, beside `model/`"
    ),
    "train.log_every": Key(50, NOTHING, "Steps between log entries"),
    "eval.split": Key("test", TEST, "The clips to evaluate on", ("test", "validation")),
    "eval.short_lists": Key(False, TEST, "Whether to score only the lists of 4"),
    "eval.validate": Key(False, TEST, "Whether to judge the lists after the decoder's validation too"),
    "eval.scorer": Key(
        "", SCORING, "A scorer to evaluate, as `--model` takes it. Nothing is trained", code=True
    ),
    "eval.stride": Key(0, SCORING, "Between the windows; 0 for the model's own"),
    "eval.precision": Key("float32", SCORING, "The type of a network's products", PRECISIONS),
    "eval.sampled": Key(
        False, SCORING, "Whether a window network samples its windows. NPFA's table is then left out"
    ),
    "eval.budget": Key(
        0, SCORING, "If not 0, it samples, and compares two candidates at this many places at most"
    ),
}
OPEN_SECTIONS = tuple(f"{name}." for name, key in KEYS.items() if key.default == {})


def key_of(name: str) -> Key:
    """Looks up a dotted key. An option of a user's component gets its section's."""
    section = next((section for section in OPEN_SECTIONS if name.startswith(section)), f"{name}.")
    return KEYS[section.removesuffix(".")]


def with_role(settings: dict[str, Any], roles: Role) -> dict[str, Any]:
    """Keeps those of the settings, by dotted key, that have any of these roles."""
    return {name: value for name, value in settings.items() if key_of(name).role & roles}
