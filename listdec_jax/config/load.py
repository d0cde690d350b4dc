"""Config files, and changes to a config from the command line."""

import ast
import difflib
import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from listdec_jax.config.defaults import default_config, flatten
from listdec_jax.errors import InputError
from listdec_jax.files import PathLike


def load_config(name: PathLike, overrides: Mapping[str, Any] | None = None) -> ConfigDict:
    """Runs a config file's `get_config()`. `name` is a path or a bundled name such as "quickstart"."""
    config = run_config_file(name)
    if not isinstance(config, ConfigDict) or flatten(config).keys() != flatten(default_config()).keys():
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


def _parse(text: str, like: Any) -> Any:
    if isinstance(like, bool):
        return {"true": True, "1": True, "false": False, "0": False}[text.lower()]
    if isinstance(like, tuple):
        items = ast.literal_eval(text) if text.startswith(("(", "[")) else text.split(",")
        return tuple(type(like[0])(item) for item in ([items] if isinstance(items, str) else items))
    return type(like)(text)
