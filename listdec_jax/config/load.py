"""Loading a config file, and changing its keys as `--config.KEY=VALUE` does."""

import ast
import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from listdec_jax.config.defaults import default_config, flatten, takes_any_type
from listdec_jax.config.schema import OPEN_SECTIONS, key_of
from listdec_jax.errors import InputError, suggestion
from listdec_jax.output.progress import warn
from listdec_jax.storage.files import PathLike
from listdec_jax.user_code import run_file

_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}


def load_config(name: PathLike, overrides: Mapping[str, Any] | None = None) -> ConfigDict:
    """Loads the config that a file's `get_config()` returns.

    Args:
      name: A Python file, or the name of a bundled config such as "quickstart". In "maniqa:intra_dctt",
        what follows the colon is passed to `get_config`.
      overrides: New values by dotted key, such as `{"train.steps": 20}`. Text is converted to the key's type.

    Returns:
      The config, which has the keys of `default_config()`.
    """
    config = run_config_file(name)
    if hasattr(config, "methods"):
        raise InputError(f"{name}: is a sweep, which only `listdec sweep` takes")
    if not isinstance(config, ConfigDict) or _fixed_keys(config) != _fixed_keys(default_config()):
        raise InputError(f"{name}: get_config() must return default_config() with values changed")
    override(config, overrides or {})
    return config


def from_settings(settings: Mapping[str, Any]) -> ConfigDict:
    """Makes a config from settings by dotted key, which may have come through JSON."""
    config = default_config()
    for key, value in settings.items():
        if key.startswith(OPEN_SECTIONS):
            _set_option(config, key, value)
        else:
            override(config, {key: tuple(value) if isinstance(key_of(key).default, tuple) else value})
    return config


def parse_also(also: Any, key: str) -> Sequence[Mapping[str, Any]]:
    """Reads the value of `data.also` or `data.test.also` as a list of changes.

    It may be a list of dictionaries, such a list as text, or text like "codec=h264; flips=late views=4".
    """
    if isinstance(also, str) and not also.lstrip().startswith(("[", "(")):
        entries = ([word.partition("=") for word in entry.split()] for entry in also.split(";"))
        return [{name: value for name, _, value in entry} for entry in entries if entry]
    with contextlib.suppress(ValueError, SyntaxError):
        listed = ast.literal_eval(also) if isinstance(also, str) else also
        if isinstance(listed, list | tuple) and all(hasattr(entry, "items") for entry in listed):
            return listed
    raise InputError(f'{key} must be a list like [{{"codec": "h264"}}], not {also!r}')


def run_config_file(name: PathLike) -> Any:
    """Returns whatever a file's `get_config` does, which may be a sweep. `name` is as in `load_config`."""
    variant: list[str] = []
    if not Path(name).is_file():
        name, *variant = str(name).split(":", 1)
    path = Path(name) if Path(name).is_file() else _bundled_config(str(name))
    try:
        return run_file(path)["get_config"](*variant)
    except Exception as error:
        raise InputError(f"{path}: get_config() failed: {type(error).__name__}: {error}") from error


def _bundled_config(name: str) -> Path:
    """Finds a file of configs/, which is inside an installed package, and beside the package in a clone."""
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    path = folder / f"{name}.py"
    if not path.is_file():
        names = ", ".join(sorted(file.stem for file in folder.glob("*.py")))
        raise InputError(f"{name}: no such config file; the bundled configs are {names}")
    if (own := Path(path.name)).is_file() and own.read_bytes() != path.read_bytes():
        warn(f"{name} is the bundled config, and not the file here; for that one, give {own}")
    return path


def _fixed_keys(config: ConfigDict) -> set[str]:
    """Lists the dotted keys that every config has: all but the options of a user's model or loss."""
    return {key for key in flatten(config) if not key.startswith(OPEN_SECTIONS)}


def override(config: ConfigDict, overrides: Mapping[str, Any]) -> None:
    """Sets dotted keys in place. Text is converted to the type that the key already has."""
    current = flatten(config)
    for key, value in overrides.items():
        if key.startswith(OPEN_SECTIONS) and current.get(key) is None:  # which says nothing of its type
            _set_option(config, key, _parse_untyped(value) if isinstance(value, str) else value)
        elif key in current and takes_any_type(schema := key_of(key)):
            may_be_boolean = isinstance(schema.default, bool)
            _change_key(
                config, key, _BOOLEANS.get(str(value).lower(), value) if may_be_boolean else value, ""
            )
        elif key in current:
            _change_key(config, key, value, like=current[key])
        else:
            raise InputError(f"unknown config key {key}{suggestion(key, current, likeness=0.75)}")


def _change_key(config: ConfigDict, key: str, value: Any, like: Any) -> None:
    try:
        config.update_from_flattened_dict({key: _parse(value, like) if isinstance(value, str) else value})
    except (ValueError, TypeError, KeyError, SyntaxError):
        raise InputError(f"config key {key} takes a value like {like!r}, not {value!r}") from None


def _set_option(config: ConfigDict, key: str, value: Any) -> None:
    """Sets a key in one of the sections that take any key."""
    prefix = next(prefix for prefix in OPEN_SECTIONS if key.startswith(prefix))
    options = config[prefix.removesuffix(".")].unlock()
    options[key.removeprefix(prefix)] = value


def _parse(text: str, like: Any) -> Any:
    """Converts text to the type of `like`. A sequence is written as "a,b", or as in Python."""
    if isinstance(like, bool):
        return _BOOLEANS[text.lower()]
    if isinstance(like, int | float):
        return type(like)(text)
    if isinstance(like, tuple | list) and not any(isinstance(item, dict) for item in like):
        items = ast.literal_eval(text) if text.startswith(("(", "[")) else text.split(",")
        if isinstance(items, str):  # as from "('a')", which lacks its comma
            items = [items]
        item_type = type(like[0]) if like else str
        return type(like)(map(item_type, items))
    return text


def _parse_untyped(text: str) -> Any:
    """Reads the value of a key that has no type yet: as a Python literal if it is one, or else as text."""
    if text in ("true", "false"):
        return text == "true"
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
