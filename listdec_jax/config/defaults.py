"""The default config, and ways to look at any config: flat, as JSON, or as text."""

import functools
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from ml_collections import ConfigDict, FieldReference

from listdec_jax import user_code
from listdec_jax.config.schema import KEYS, MODELS, OPEN_SECTIONS, Key
from listdec_jax.errors import InputError

LIST_SETS = tuple(f"{kind}_qp{qp}" for qp in (37, 32, 27, 22) for kind in ("intra", "inter"))
_QP = r"(\d|[1-4]\d|5[01])"
ANY_SET = re.compile(rf"(intra|inter)_qp{_QP}|mixed_qp{_QP}-{_QP}|decoded")
DECODED = "decoded"  # the set of the lists that a user has decoded
PAPER_CROP = "1920x1024"
PAPER_STARTS = 4  # of each clip, in our version of the paper's test


def default_config() -> ConfigDict:
    """Makes a config with the paper's settings for the CNN.

    Returns:
      A locked config: setting a key that does not exist is an error, except among a component's options.
    """
    nested: dict[str, Any] = {}
    for name, key in KEYS.items():
        *sections, last = name.split(".")
        section = functools.reduce(lambda outer, inner: outer.setdefault(inner, {}), sections, nested)
        section[last] = FieldReference(key.default, object) if takes_any_type(key) else key.default
    config = ConfigDict(nested).lock()
    for options in OPEN_SECTIONS:
        config[options.removesuffix(".")].unlock()
    return config


def takes_any_type(key: Key) -> bool:
    """Tells whether a key takes a user's object, or choices of several types."""
    return key.code or (isinstance(key.values, tuple) and len(set(map(type, key.values))) > 1)


def model_settings(config: ConfigDict) -> ConfigDict:
    """Gives the section that holds the sizes of the chosen model."""
    return config[config.model] if config.model in MODELS and config.model in config else config.model_options


def window_of(config: ConfigDict) -> int:
    """Gives the side of the model's window. A user's model has the CNN's, unless it sets its own."""
    return model_settings(config).get("window", KEYS["cnn.window"].default)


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
    return json.loads(json.dumps(flatten(config), default=user_code.describe))


def as_text(value: Any) -> str:
    """Writes a setting for people to read, much as a command line would give it."""
    if isinstance(value, tuple | list):
        return ",".join(map(as_text, value))
    if isinstance(value, Mapping):
        return " ".join(f"{key}={as_text(item)}" for key, item in value.items())
    if isinstance(value, functools.partial):
        return f"{user_code.describe(value)}({as_text(value.keywords)})"
    return user_code.describe(value) if user_code.is_users(value) else str(value)


def flatten(config: Any, prefix: str = "") -> dict[str, Any]:
    """Gives every setting by its dotted key."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        is_section = isinstance(value, ConfigDict | dict)
        flat |= flatten(value, f"{prefix}{key}.") if is_section else {prefix + key: value}
    return flat
