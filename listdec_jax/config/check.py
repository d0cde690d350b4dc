"""Holds a config against the schema, and its keys against each other."""

import math
from typing import Any

from ml_collections import ConfigDict

from listdec_jax.config.defaults import ANY_SET, flatten, flip_positions, model_settings, window_of
from listdec_jax.config.schema import OPEN_SECTIONS, Bounds, key_of
from listdec_jax.errors import InputError
from listdec_jax.user_code import is_users
from listdec_jax.video.grid import PATCH

SET_NAMES = "intra_qpQP, inter_qpQP or mixed_qpQP-QP, with a QP from 0 to 51"


def check_config(config: ConfigDict) -> None:
    """Raises an `InputError` that names the first key whose value cannot work."""
    for key, setting in flatten(config).items():
        _check_setting(key, setting)
    _check_combinations(config)
    _check_maniqa(config.maniqa)


def _check_setting(key: str, setting: Any) -> None:
    schema = key_of(key)
    if key.startswith(OPEN_SECTIONS) or (schema.code and (is_users(setting) or not schema.values)):
        return  # it is checked where it is used
    if schema.default == () or (key.endswith(".flips") and flip_positions(setting)):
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
    schema = key_of(key)
    if schema.values and not isinstance(schema.values, Bounds):
        others = ["positions such as 0.3,0.6"] * key.endswith(".flips") + ["or FILE.py:NAME"] * schema.code
        return None if value in schema.values else f"one of {', '.join([*map(str, schema.values), *others])}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    usual = Bounds.NATURAL if schema.default == 0 else Bounds.POSITIVE
    bounds = schema.values if isinstance(schema.values, Bounds) else usual
    is_within = {Bounds.POSITIVE: value > 0, Bounds.NATURAL: value >= 0, Bounds.SHARE: 0 <= value <= 1}
    return None if is_within[bounds] and math.isfinite(value) else bounds.value
