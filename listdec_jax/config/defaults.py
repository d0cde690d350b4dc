"""Every setting of an experiment, with its default. Defaults follow Zhang et al. 2024."""

import functools
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from ml_collections import ConfigDict, FieldReference

from listdec_jax import plugins
from listdec_jax.errors import InputError

LIST_SETS = tuple(f"{kind}_qp{qp}" for qp in (37, 32, 27, 22) for kind in ("intra", "inter"))
ANY_SET = re.compile(r"(intra|inter)_qp(\d|[1-4]\d|5[01])|decoded")
DECODED = "decoded"  # the set of the lists that a user has decoded
FLIP_MODES = ("paper", "random", "channel", "several", "late", "survivors", "resync")
# The built-in networks. Their names are stored in `model.json`.
MODELS = {
    "cnn": "listdec_jax.models.cnn:CNN",
    "maniqa": "listdec_jax.models.maniqa:MANIQA",
    "compact": "listdec_jax.models.compact:Compact",
    "comparer": "listdec_jax.models.comparer:Comparer",
}
PRECISIONS = ("float32", "bfloat16", "auto")  # of scoring
PAPER_CROP = "1920x1024"
PAPER_STARTS = 4  # of each clip, in our version of the paper's test
# These take a user's function or class too. Those named `also` take a list, and `remat` a level's name.
OF_ANY_TYPE = (
    "maniqa.remat",
    "model",
    "loss.function",
    "data.train.flips",
    "data.test.flips",
    "eval.scorer",
    "data.also",
    "data.test.also",
)
# Any key may be added to these.
OPEN_SECTIONS = ("model_options.", "loss.options.", "data.train.flip_options.", "data.test.flip_options.")

_CNN_WINDOW = 64
_LISTS = {
    "sets": ("intra_qp37", "inter_qp37"),
    "rescale": "",  # WIDTHxHEIGHT to which every frame is scaled, before any crop
    "flips": "paper",  # where the wrong bits go: one of FLIP_MODES, or positions such as (0.3, 0.6)
    "flip_options": {},  # of a user's function for `flips`
    "candidates": 10,  # beside the intact frame
    "lists_per_clip": 1,
    "fresh_starts": False,  # whether each list of a clip is encoded from an I frame of its own
    "views": 0,  # random crops, scalings and mirrorings that take a clip's place
    "view_size": "",
    "codec": "hevc",
}
_DEFAULTS = {
    "seed": 0,
    "data": {
        "sources": "",  # a folder of clips or decoded lists, or "corpus:open"; empty for the sample clips
        "dir": "",  # where datasets are kept; empty for WORKDIR/data
        "size": "",  # of raw YUV, if not in the file names
        "pixel_format": "",  # likewise, by FFmpeg's name, such as "nv12"
        "crop": "",  # "1920x1024" in the paper
        "centre": False,  # whether a crop keeps the centre of a frame, or its top left
        "skip": (),  # names of clips to leave out
        "seed": 0,
        "beam": "",  # Beam's flags, such as "--runner=FnApiRunner"; empty to build on this machine's cores
        "train": _LISTS | {"generated": 0},  # generated clips beside the sources
        "also": "",  # more training lists, each a change to data.train: [{"codec": "h264"}, ...]
        # A crop of the test frames alone; and more test sets, each a change to data.test with a "name".
        "test": _LISTS | {"crop": "", "also": ""},
    },
    "model": "cnn",
    "model_options": {},  # of a user's model, whose window and stride are there too
    "dctt": True,
    "cnn": {
        "window": _CNN_WINDOW,
        "channels": "rgb",
        "normalisation": "local",
        "norm_window": 7,
        "norm_constant": 1.0,
        "filters": 50,
        "pooling": "max_min",  # of each filter's responses
        "hidden": 800,
        "dropout": 0.5,
        "stride": 32,
        "window_offset": 0,
    },
    "maniqa": {
        "window": 224,
        "patch": 8,
        "width": 768,
        "vit_heads": 12,
        "vit_mlp": 3072,
        "taps": (6, 7, 8, 9),
        "tabs": 2,
        "swin_heads": 4,
        "swin_mlp": 768,
        "swin_window": 4,
        "scale": 0.8,
        "dropout": 0.1,
        "swin_width": 0,  # 0 for the ViT's width
        "stride": 32,
        "window_offset": 0,  # 4 puts the codec's block edges inside the patches
        "dtype": "float32",
        "remat": False,  # or True, "auto", or a level of models/remat.py
    },
    "compact": {"window": 128, "widths": (32, 64, 96)},
    "comparer": {"window": 64, "widths": (64, 48)},
    "label": {
        "metric": "psnr",
        "scope": "local",
        "reference": "original",
        "patch": 0,  # NPFA's patch; 0 for one patch that fills the window
        "aggregation": "minimum",
        "psnr_range": (0.0, 50.0),
    },
    "loss": {
        "regression": "mse",
        "rcpl": True,
        "alpha": 0.5,
        "margin": 0.05,
        "weighting": "alpha",
        "function": "",
        "options": {},
    },
    "train": {
        "init": "",  # pretrained weights: a file, a URL, a model folder or a shipped model
        "download": False,
        "freeze": (),  # parts that are not trained, such as "vit" or "vit/block0"
        "steps": 1000,
        "minutes": 0.0,  # a budget of time, which then decides the steps; 0 for none
        "batch_size": 32,  # over all devices
        "accumulate": 1,  # micro-batches in a step
        "optimiser": "adam",
        "learning_rate": 1e-3,
        "schedule": "constant",
        "weight_decay": 0.0,
        "clip_norm": 0.0,  # of the gradient; 0 for no clipping
        "window_spacing": 32,  # between the places from which windows are cut; at most the window counts
        "transpose": False,  # whether half of the pairs are transposed
        "damaged_share": 0.0,  # of windows that are drawn where the candidate differs from the intact frame
        "draw_by_difference": False,  # whether those are drawn in proportion to how much they differ
        "lists_per_batch": 8,
        "steps_per_draw": 32,  # batches cut from the same decoded lists
        "shuffle_lists": 0,  # lists whose pairs are shuffled together; 0 for lists_per_batch
        "candidates_per_draw": 0,  # members of a list that a draw decodes and cuts from; 0 for all
        "cache_gb": 4.0,  # of decoded lists that each host keeps in memory
        "validation_batches": 32,
        "checkpoint_every": 500,
        "checkpoint_minutes": 15.0,  # a checkpoint at least this often too; 0 for none by time
        "keep_best": True,  # whether checkpoints/best holds the best weights too, beside model/
        "log_every": 50,
    },
    "eval": {
        "split": "test",
        "stride": 0,
        "validate": False,
        "scorer": "",
        "short_lists": False,
        "precision": "float32",
        "sampled": False,
        "budget": 0,  # places at which sampling compares two candidates, at most; 0 for no budget
    },
}


def default_config() -> ConfigDict:
    """Makes a config with the paper's settings for the CNN.

    Returns:
      A locked config: setting a key that does not exist is an error, except among a component's options.
    """
    config = ConfigDict(_with_open_types(_DEFAULTS)).lock()
    for section in OPEN_SECTIONS:
        config[section.removesuffix(".")].unlock()
    return config


def model_settings(config: ConfigDict) -> ConfigDict:
    """Gives the section that holds the sizes of the chosen model."""
    return config[config.model] if config.model in MODELS and config.model in config else config.model_options


def window_of(config: ConfigDict) -> int:
    """Gives the side of the model's window. A user's model has the CNN's, unless it sets its own."""
    return model_settings(config).get("window", _CNN_WINDOW)


def flip_positions(flips: Any) -> tuple[float, ...]:
    """Reads a `flips` setting such as (0.3, 0.6), 0.5 or "0.3,0.6". Any other kind has no positions."""
    if isinstance(flips, str):
        flips = flips.strip("()[], ").split(",")
    try:
        positions = tuple(map(float, flips if isinstance(flips, Iterable) else [flips]))
    except (TypeError, ValueError):
        return ()
    if not all(0 <= position <= 1 for position in positions):
        raise InputError(f"flip positions are shares of the packet, from 0 to 1, not {positions}")
    return positions


def described(config: Any) -> dict[str, Any]:
    """Flattens a config, and puts names in place of its objects, so that JSON can hold it."""
    return json.loads(json.dumps(flatten(config), default=plugins.describe))


def as_text(value: Any) -> str:
    """Writes a setting for people to read, much as a command line would give it."""
    if isinstance(value, tuple | list):
        return ",".join(map(as_text, value))
    if isinstance(value, Mapping):
        return " ".join(f"{key}={as_text(item)}" for key, item in value.items())
    if isinstance(value, functools.partial):
        return f"{plugins.describe(value)}({as_text(value.keywords)})"
    return plugins.describe(value) if plugins.is_users(value) else str(value)


def _with_open_types(section: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Copies the defaults, and lifts the type check from the keys that take more than text."""
    opened = dict(section)
    for key, value in section.items():
        if prefix + key in OF_ANY_TYPE:
            opened[key] = FieldReference(value, object)
        elif isinstance(value, dict):
            opened[key] = _with_open_types(value, f"{prefix}{key}.")
    return opened


def flatten(config: Any, prefix: str = "") -> dict[str, Any]:
    """Gives every setting by its dotted key."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        is_section = isinstance(value, ConfigDict | dict)
        flat |= flatten(value, f"{prefix}{key}.") if is_section else {prefix + key: value}
    return flat
