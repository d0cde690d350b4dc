"""Config files, and changes to a config from the command line."""

import ast
import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from listdec_jax.config.defaults import OPEN_SECTIONS, default_config, flatten
from listdec_jax.errors import InputError
from listdec_jax.files import PathLike
from listdec_jax.plugins import run_file, suggestion


def load_config(name: PathLike, overrides: Mapping[str, Any] | None = None) -> ConfigDict:
    """Runs a config file's `get_config()`. `name` is a path or a bundled name such as "quickstart"."""
    config = run_config_file(name)
    if not isinstance(config, ConfigDict) or _fixed_keys(config) != _fixed_keys(default_config()):
        raise InputError(f"{name}: get_config() must return default_config() with values changed")
    override(config, overrides or {})
    return config


def run_config_file(name: PathLike) -> Any:
    """In "maniqa:intra_dctt", what follows the colon is the argument of `get_config`."""
    name, *variant = [str(name)] if Path(name).is_file() else str(name).split(":", 1)
    package = Path(__file__).parents[1]
    bundled = next(
        folder / "configs" for folder in (package, package.parent) if (folder / "configs").is_dir()
    )
    path = Path(name) if Path(name).is_file() else bundled / f"{name}.py"
    if not path.is_file():
        names = ", ".join(sorted(file.stem for file in bundled.glob("*.py")))
        raise InputError(f"{name}: no such config file; the bundled configs are {names}")
    try:
        return run_file(path)["get_config"](*variant)
    except Exception as error:
        raise InputError(f"{path}: get_config() failed: {type(error).__name__}: {error}") from None


def override(config: ConfigDict, overrides: Mapping[str, Any]) -> None:
    """Sets dotted keys. Text is read as the type that the key already has."""
    current = flatten(config)
    for key, value in overrides.items():
        if key.startswith(OPEN_SECTIONS) and key not in current:
            section = next(prefix for prefix in OPEN_SECTIONS if key.startswith(prefix))
            options = config[section[:-1]].unlock()
            options[key.removeprefix(section)] = _guess(value) if isinstance(value, str) else value
            continue
        if key not in current:
            raise InputError(f"unknown config key {key}{suggestion(key, current)}")
        try:
            config.update_from_flattened_dict(
                {key: _parse(value, current[key]) if isinstance(value, str) else value}
            )
        except (ValueError, TypeError, KeyError, SyntaxError):
            raise InputError(f"config key {key} takes a value like {current[key]!r}, not {value!r}") from None


def _parse(text: str, like: Any) -> Any:
    if isinstance(like, bool):
        return {"true": True, "1": True, "false": False, "0": False}[text.lower()]
    if isinstance(like, tuple | list) and not any(isinstance(item, dict) for item in like):
        items = ast.literal_eval(text) if text.startswith(("(", "[")) else text.split(",")
        item_type = type(like[0]) if like else str
        return type(like)(map(item_type, [items] if isinstance(items, str) else items))
    return type(like)(text) if isinstance(like, int | float) else text


def _guess(text: str) -> Any:
    """The value of a key that has no type yet."""
    with contextlib.suppress(ValueError, SyntaxError):
        return ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    return text


def _fixed_keys(config: ConfigDict) -> set[str]:
    return {key for key in flatten(config) if not key.startswith(OPEN_SECTIONS)}
