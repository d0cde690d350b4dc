"""Every setting of an experiment, with its default. Defaults follow Zhang et al. 2024."""

import ast
import difflib
import math
import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from listdec_jax.errors import InputError
from listdec_jax.files import PathLike

LIST_SETS = tuple(f"{kind}_qp{qp}" for qp in (37, 32, 27, 22) for kind in ("intra", "inter"))
FLIP_MODES = ("paper", "random", "channel", "late", "survivors")

_LISTS = {
    "sets": ("intra_qp37", "inter_qp37"),
    "flips": "paper",
    "candidates": 10,
    "lists_per_clip": 1,
    "views": 0,
    "codec": "hevc",
}
_DEFAULTS = {
    "seed": 0,
    "data": {
        "sources": "",  # a folder of clips; empty for the sample clips
        "dir": "",  # where datasets are kept; empty for WORKDIR/data
        "size": "",  # of raw YUV, if not in the file names
        "crop": "",  # "1920x1024" in the paper
        "seed": 0,
        "beam": "",  # Beam's flags, such as "--runner=FnApiRunner"; empty to build on this machine's cores
        "train": dict(_LISTS),
        "test": dict(_LISTS),
    },
    "model": "cnn",
    "dctt": True,
    "cnn": {
        "window": 64,
        "channels": "rgb",
        "normalisation": "local",
        "norm_window": 7,
        "norm_constant": 1.0,
        "filters": 50,
        "hidden": 800,
        "dropout": 0.5,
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
        "dtype": "float32",
        "remat": False,
    },
    "compact": {"window": 128, "widths": (32, 64, 96)},
    "label": {
        "metric": "psnr",
        "scope": "local",
        "reference": "original",
        "patch": 0,  # NPFA's patch; 0 for one patch that fills the window
        "aggregation": "minimum",
        "psnr_range": (0.0, 50.0),
    },
    "loss": {"regression": "mse", "rcpl": True, "alpha": 0.5, "margin": 0.05, "weighting": "alpha"},
    "train": {
        "init": "",  # pretrained weights: a file, a URL or a model folder
        "download": False,
        "steps": 1000,
        "batch_size": 32,  # over all devices
        "accumulate": 1,  # micro-batches in a step
        "learning_rate": 1e-3,
        "schedule": "constant",
        "weight_decay": 0.0,
        "clip_norm": 0.0,  # of the gradient; 0 for no clipping
        "damaged_share": 0.0,  # of windows that are drawn where the candidate differs from the intact frame
        "lists_per_batch": 8,
        "steps_per_draw": 32,  # batches cut from the same decoded lists
        "validation_batches": 32,
        "checkpoint_every": 500,
        "log_every": 50,
    },
    "eval": {"split": "test", "stride": 0, "validate": False, "scorer": ""},
}
_CHOICES: dict[str, tuple[Any, ...]] = {
    "data.train.sets": LIST_SETS,
    "data.test.sets": LIST_SETS,
    "data.train.flips": FLIP_MODES,
    "data.test.flips": FLIP_MODES,
    "data.train.codec": ("hevc", "h264"),
    "data.test.codec": ("hevc", "h264"),
    "model": ("cnn", "maniqa", "compact"),
    "maniqa.dtype": ("float32", "bfloat16"),
    "compact.window": (64, 128, 192, 256),
    "cnn.window": (32, 64, 128),
    "cnn.channels": ("rgb", "y"),
    "cnn.normalisation": ("local", "nl", "patch"),
    "cnn.norm_window": (3, 5, 7, 9, 11),
    "label.metric": ("psnr", "ssim"),
    "label.scope": ("local", "image"),
    "label.reference": ("original", "intact"),
    "label.patch": (0, 32, 64, 128),
    "label.aggregation": ("minimum", "average", "squared_error"),
    "loss.regression": ("mse", "l1"),
    "loss.weighting": ("alpha", "sum"),
    "train.schedule": ("constant", "cosine"),
    "eval.split": ("test", "validation"),
}
_MAY_BE_ZERO = (
    "seed",
    "views",
    "stride",
    "label.patch",
    "taps",
    "margin",
    "weight_decay",
    "clip_norm",
    "psnr_range",
)
_FRACTIONS = ("alpha", "dropout", "damaged_share")


def default_config() -> ConfigDict:
    """A locked config: setting a key that does not exist is an error."""
    return ConfigDict(_DEFAULTS).lock()


def load_config(name: PathLike, overrides: Mapping[str, Any] | None = None) -> ConfigDict:
    """Runs a config file's `get_config()`. `name` is a path or a bundled name such as "quickstart"."""
    config = run_config_file(name)
    if not isinstance(config, ConfigDict) or flatten(config).keys() != flatten(_DEFAULTS).keys():
        raise InputError(f"{name}: get_config() must return default_config() with values changed")
    override(config, overrides or {})
    return config


def run_config_file(name: PathLike) -> Any:
    """In "maniqa:intra_dctt", what follows the colon is the argument of `get_config`."""
    name, *variant = [str(name)] if Path(name).is_file() else str(name).split(":", 1)
    package = Path(__file__).parent
    bundled = next(
        folder / "configs" for folder in (package, package.parent) if (folder / "configs").is_dir()
    )
    path = Path(name) if Path(name).is_file() else bundled / f"{name}.py"
    if not path.is_file():
        names = ", ".join(sorted(file.stem for file in bundled.glob("*.py")))
        raise InputError(f"{name}: no such config file; the bundled configs are {names}")
    try:
        return runpy.run_path(str(path))["get_config"](*variant)
    except Exception as error:
        raise InputError(f"{path}: get_config() failed: {type(error).__name__}: {error}") from None


def override(config: ConfigDict, overrides: Mapping[str, Any]) -> None:
    """Sets dotted keys. Text is read as the type that the key already has."""
    current = flatten(config)
    for key, value in overrides.items():
        if key not in current:
            near = difflib.get_close_matches(key, current, 1)
            raise InputError(f"unknown config key {key}" + (f"; did you mean {near[0]}?" if near else ""))
        try:
            config.update_from_flattened_dict(
                {key: _parse(value, current[key]) if isinstance(value, str) else value}
            )
        except (ValueError, TypeError, KeyError, SyntaxError):
            raise InputError(f"config key {key} takes a value like {current[key]!r}, not {value!r}") from None


def check_config(config: ConfigDict) -> None:
    for key, setting in flatten(config).items():
        if setting == ():
            raise InputError(f"config key {key} must not be empty")
        for value in setting if isinstance(setting, tuple | list) else [setting]:
            if demand := _unmet_demand(key, value):
                raise InputError(f"config key {key} must be {demand}, not {value!r}")
    if len(bounds := config.label.psnr_range) != 2 or bounds[0] >= bounds[1]:
        raise InputError(f"config key label.psnr_range must be a low and a high PSNR, not {bounds}")
    if config.label.patch > config[config.model].window:
        raise InputError(f"config key label.patch must fit in {config.model}.window")
    _check_maniqa(config.maniqa)


def _check_maniqa(sizes: ConfigDict) -> None:
    demands = {
        "window must be a multiple of 32": sizes.window % 32,
        "window must be a multiple of patch x swin_window": sizes.window % (sizes.patch * sizes.swin_window),
        "width must be a multiple of vit_heads": sizes.width % sizes.vit_heads,
        "width must be a multiple of 2 x swin_heads": sizes.width % (2 * sizes.swin_heads),
    }
    for demand, remainder in demands.items():
        if remainder:
            raise InputError(f"config key maniqa.{demand}")


def flatten(config: Any, prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        flat |= flatten(value, f"{prefix}{key}.") if hasattr(value, "items") else {prefix + key: value}
    return flat


def _unmet_demand(key: str, value: Any) -> str | None:
    if key in _CHOICES:
        return None if value in _CHOICES[key] else "one of " + ", ".join(map(str, _CHOICES[key]))
    if isinstance(value, bool | str):
        return None
    if key.endswith(_FRACTIONS):
        return None if 0 <= value <= 1 else "from 0 to 1"
    if key.endswith(_MAY_BE_ZERO):
        return None if 0 <= value < math.inf else "0 or more"
    return None if 0 < value < math.inf else "more than 0"


def _parse(text: str, like: Any) -> Any:
    if isinstance(like, bool):
        return {"true": True, "1": True, "false": False, "0": False}[text.lower()]
    if isinstance(like, tuple):
        items = ast.literal_eval(text) if text.startswith(("(", "[")) else text.split(",")
        return tuple(type(like[0])(item) for item in ([items] if isinstance(items, str) else items))
    return type(like)(text)
