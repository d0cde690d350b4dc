"""The values that each config key may take."""

import math
from collections.abc import Collection
from typing import Any

from ml_collections import ConfigDict

from listdec_jax.config.defaults import (
    ANY_SET,
    FLIP_MODES,
    MODELS,
    OPEN_SECTIONS,
    PRECISIONS,
    flatten,
    flip_positions,
    model_settings,
    window_of,
)
from listdec_jax.errors import InputError
from listdec_jax.plugins import is_users
from listdec_jax.video.grid import PATCH

_CHOICES: dict[str, Collection[Any]] = {
    "data.train.flips": FLIP_MODES,
    "data.test.flips": FLIP_MODES,
    "data.train.codec": ("hevc", "h264"),
    "data.test.codec": ("hevc", "h264"),
    "model": MODELS,
    "maniqa.dtype": ("float32", "bfloat16", "float16", "auto"),
    "maniqa.remat": (False, True, "auto", "attention", "activations"),
    "eval.precision": PRECISIONS,
    "compact.window": (64, 96, 128, 192, 256),
    "comparer.window": (64, 96, 128),
    "cnn.window": (32, 64, 128),
    "cnn.channels": ("rgb", "y"),
    "cnn.normalisation": ("local", "nl", "patch"),
    "cnn.pooling": ("max_min", "max"),
    "cnn.norm_window": (3, 5, 7, 9, 11),
    "label.metric": ("psnr", "ssim"),
    "label.scope": ("local", "image"),
    "label.reference": ("original", "intact"),
    "label.patch": (0, 32, 64, 128),
    "label.aggregation": ("minimum", "average", "squared_error"),
    "loss.regression": ("mse", "l1"),
    "loss.weighting": ("alpha", "sum"),
    "train.optimiser": ("adam", "muon"),
    "train.schedule": ("constant", "cosine"),
    "eval.split": ("test", "validation"),
}
_MAY_BE_ZERO = (
    "seed",
    "views",
    "generated",
    "eval.stride",
    "eval.budget",
    "swin_width",
    "window_offset",
    "minutes",
    "cache_gb",
    "shuffle_lists",
    "candidates_per_draw",
    "label.patch",
    "taps",
    "margin",
    "weight_decay",
    "clip_norm",
    "psnr_range",
)
_COMPONENTS = ("model", "data.train.flips", "data.test.flips")
_CHECKED_WHERE_USED = (*OPEN_SECTIONS, "data.also", "data.test.also", "data.skip", "train.freeze")
SET_NAMES = "intra_qpQP or inter_qpQP, with a QP from 0 to 51"
_FRACTIONS = ("alpha", "dropout", "damaged_share")


def check_config(config: ConfigDict) -> None:
    """Raises an `InputError` that names the first key whose value cannot work."""
    for key, setting in flatten(config).items():
        _check_setting(key, setting)
    _check_combinations(config)
    _check_maniqa(config.maniqa)


def _check_setting(key: str, setting: Any) -> None:
    if key.startswith(_CHECKED_WHERE_USED) or (key in _COMPONENTS and is_users(setting)):
        return
    if key.endswith(".flips") and flip_positions(setting):
        return
    if setting == ():
        raise InputError(f"config key {key} must not be empty")
    values = setting if isinstance(setting, tuple | list) else [setting]
    for value in values:
        if demand := _unmet_demand(key, value):
            raise InputError(f"config key {key} must be {demand}, not {value!r}")


def _check_combinations(config: ConfigDict) -> None:
    """Checks the values that must suit each other, or the grid of patches."""
    bounds = config.label.psnr_range
    if len(bounds) != 2 or bounds[0] >= bounds[1]:
        raise InputError(f"config key label.psnr_range must be a low and a high PSNR, not {bounds}")
    if config.model_options and model_settings(config) is not config.model_options:
        raise InputError(
            f"model_options are for a model of your own; {config.model} has its keys in {config.model}"
        )
    window = window_of(config)
    if not isinstance(window, int) or window < PATCH or window % PATCH:
        raise InputError(f"the model's window must be a multiple of {PATCH}, not {window}")
    if model_settings(config).get("window_offset", 0) not in range(0, window // 2, 2):
        raise InputError("the model's window_offset must be even, and less than half its window")
    if model_settings(config).get("previous_margin", 0) not in range(0, window + 1, 2):
        raise InputError("the model's previous_margin must be even, and at most its window")
    if config.label.patch > window:
        raise InputError(f"config key label.patch must fit in the model's window, {window}")
    for key in ("cnn.stride", "maniqa.stride", "train.window_spacing"):
        if config[key] % 2:
            raise InputError(f"config key {key} must be even")  # or chroma would not line up


def _check_maniqa(sizes: ConfigDict) -> None:
    swin_width = "swin_width" if sizes.swin_width else "width"
    demands = {
        "window must be a multiple of patch x swin_window": sizes.window % (sizes.patch * sizes.swin_window),
        "width must be a multiple of vit_heads": sizes.width % sizes.vit_heads,
        f"{swin_width} must be a multiple of 2 x swin_heads": sizes[swin_width] % (2 * sizes.swin_heads),
    }
    for demand, remainder in demands.items():
        if remainder:
            raise InputError(f"config key maniqa.{demand}")


def _unmet_demand(key: str, value: Any) -> str | None:
    """Says what the value should have been, or gives None if it is fine."""
    if key.endswith(".sets"):
        return None if ANY_SET.fullmatch(str(value)) else SET_NAMES
    if key in _CHOICES:
        choices = ", ".join(map(str, _CHOICES[key]))
        if key.endswith(".flips"):
            choices += ", positions such as 0.3,0.6"
        if key in _COMPONENTS:
            choices += ", or FILE.py:NAME"
        return None if value in _CHOICES[key] else f"one of {choices}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    if key.endswith(_FRACTIONS):
        return None if 0 <= value <= 1 else "from 0 to 1"
    if key.endswith(_MAY_BE_ZERO):
        return None if 0 <= value < math.inf else "0 or more"
    return None if 0 < value < math.inf else "more than 0"
