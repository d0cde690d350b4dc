"""Finds the settings under which a workdir is evaluated: its run's own, but for the test."""

import copy
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from etils import epath
from ml_collections import ConfigDict

from listdec_jax import files
from listdec_jax.config.defaults import as_text, default_config, described
from listdec_jax.config.load import from_described, override
from listdec_jax.errors import InputError
from listdec_jax.progress import warn
from listdec_jax.training.workdir.run_record import DATA, IDLE_KEYS, Record, read_record
from tfds_builders.sources import is_users_folder

_TEST_KEYS = ("data.test.", "eval.", "train.download")
# These say which clips are tested, and how they are read. They are the run's unless the caller states others.
_CLIP_KEYS = tuple(
    f"data.{key}" for key in ("sources", "dir", "size", "pixel_format", "crop", "centre", "skip", "beam")
)
_OF_A_RECIPE = (
    "seed",
    "crop",
    "centre",
    "size",
    "pixel_format",
    "lists_per_clip",
    "candidates",
    "views",
    "codec",
)
_MAY_NAME_CODE = ("eval.scorer", "data.test.flips", "data.test.also")
_CODE = re.compile(r"\w:[A-Za-z_<]")  # as in FILE.py:NAME


def stored_config(workdir: epath.Path, overrides: Mapping[str, Any]) -> ConfigDict:
    """Makes the config of a workdir that has a run, or else that of its last evaluation, and changes it."""
    record = read_record(workdir) or {}
    settings = record.get("config") or (files.read_json(workdir / "results.json") or {}).get("config")
    if not settings:
        raise InputError(f"{workdir}: holds no run whose settings are known; give them with --config")
    for key in _MAY_NAME_CODE:
        if key not in overrides and _CODE.search(as_text(settings.get(key, ""))):
            raise InputError(
                f"{workdir}: its {key} is your own code, {as_text(settings[key])}, which a workdir cannot "
                f"make us run; give --config, or --config.{key}"
            )
    config = from_described(settings | _own_settings(workdir, record, settings))
    override(config, overrides)
    return config


def with_own_settings(config: ConfigDict, workdir: epath.Path, stated: Mapping[str, Any]) -> ConfigDict:
    """Gives a config the run's settings in place of all but the test's, and warns of any that differ.

    `stated` has the keys that a command line has set, which count even if they have their default values.
    """
    record = read_record(workdir)
    if not record:
        return config
    given = described(config)
    defaults = described(default_config())
    own = _own_settings(workdir, record, given)
    kept = {key for key in given if key.startswith(_TEST_KEYS)}
    kept |= {key for key in _CLIP_KEYS if key in stated or given[key] != defaults[key]}
    settings = {key: value for key, value in own.items() if not key.startswith(_TEST_KEYS)}
    settings |= {key: given[key] for key in kept}

    def differs(key: str) -> bool:
        is_relevant = not IDLE_KEYS.fullmatch(key) and key not in ("data.dir", "data.beam")
        return is_relevant and as_text(settings.get(key, defaults.get(key))) != as_text(given.get(key))

    if changed := sorted(filter(differs, settings.keys() | given.keys())):
        listed = ", ".join(f"{key}={as_text(settings.get(key, defaults.get(key)))}" for key in changed)
        warn(f"{workdir} is evaluated with the settings of its run, and not those given: {listed}")
    result = from_described(settings)
    result.data.test = copy.deepcopy(config.data.test)  # with any function of the user's
    return result


def recipe_of_training(workdir: epath.Path, record: Record, data_dir: str) -> dict[str, Any]:
    """Reads the recipe of a run's first training set, from which an earlier release's data is known."""
    for name, fingerprint in (entry.split("/") for entry in record["settings"].get(DATA, [])):
        for root in (workdir / "data", files.resolve(data_dir)):
            if recipe := files.read_json(
                root / fingerprint / "hevc_candidate_lists" / name / "1.0.0/metadata.json"
            ):
                return recipe
    return {}


def _own_settings(workdir: epath.Path, record: Record, fallback: Mapping[str, Any]) -> dict[str, Any]:
    """Returns every key as the run had it. What an earlier release did not record comes from `fallback`."""
    if "config" in record:
        settings = dict(record["config"])
        for key in ("data.sources", "data.dir"):
            settings[key] = _as_seen_from_here(settings[key], workdir / record["started_in"])
        return settings
    if not record:
        return {}
    settings = dict(fallback) | record["settings"]
    if recipe := recipe_of_training(workdir, record, fallback["data.dir"]):
        defaults = described(default_config())
        for key in defaults:
            name = key.removeprefix("data.").removeprefix("train.")
            if key.startswith("data.") and name in _OF_A_RECIPE:
                settings[key] = recipe["settings"].get(name, defaults[key])
    settings["data.train.sets"] = list(dict.fromkeys(entry.split("/")[0] for entry in settings.pop(DATA)))
    return settings


def _as_seen_from_here(path: str, started_in: epath.Path) -> str:
    """Makes a relative path of the run lead to the same folder from the current one."""
    if not is_users_folder(path) or files.is_remote(path) or files.is_remote(started_in):
        return path
    there = Path(started_in, path).resolve()
    return str(there) if there.exists() and there != Path(path).resolve() else path
