"""`run.json`, the record of all that a run's weights depend on. A run resumes only if that is unchanged."""

import re
from collections.abc import Sequence
from typing import Any

import jax
from etils import epath
from ml_collections import ConfigDict

from listdec_jax import files
from listdec_jax.config.defaults import OPEN_SECTIONS, default_config, described
from listdec_jax.errors import InputError, check_format
from listdec_jax.plugins import describe, is_users
from listdec_jax.progress import warn
from listdec_jax.training.workdir import legacy
from listdec_jax.training.workdir.checkpoints import Checkpoints

FORMAT_VERSION = 1
_DATA = "training data"  # the key, among the settings, of the datasets' names
_WHY_DATA_DIFFERS = "a clip or a data setting has changed, or an earlier release misread a raw or float file"
# A run may resume with these changed; the clips are pinned by their content instead.
_FREE_KEYS = re.compile(
    r"(data|eval)\..*|(cnn|maniqa)\.(remat|dtype|stride)"
    r"|train\.(steps|log_every|checkpoint_every|checkpoint_minutes|accumulate|download)"
    r"|train\.(shuffle_lists|candidates_per_draw|keep_best)"
)


def read_record(workdir: epath.Path) -> dict[str, Any] | None:
    """Reads `run.json`, or else its copy in the checkpoints. Returns None if there is no run to resume."""
    path = workdir / "run.json"
    checkpoints = Checkpoints.latest(workdir)
    if not checkpoints.steps():
        return None
    record = files.read_json(path) or checkpoints.newest_notes().get("record")
    if not record:
        warn(f"{path} is lost, so nothing can check that these are the settings with which the run began")
        return None
    check_format(path, record["format_version"], FORMAT_VERSION)
    return record


def datasets_trained_on(workdir: epath.Path) -> list[str]:
    """Returns the names of the datasets from which a workdir's checkpoints or model came, if it has any."""
    checkpoints = Checkpoints.latest(workdir)
    record = files.read_json(workdir / "run.json")
    if checkpoints.steps():
        record = record or checkpoints.newest_notes().get("record")
    elif not (workdir / "model").exists():
        return []
    return (record or {}).get("settings", {}).get(_DATA, [])


def claim_workdir(
    workdir: epath.Path,
    record: dict[str, Any] | None,
    config: ConfigDict,
    dataset_aliases: Sequence[Sequence[str]],
    inherited: dict[str, Any],
) -> dict[str, Any]:
    """Checks that the workdir holds no other run, and writes `run.json`.

    Args:
      workdir: The run's folder.
      record: What `read_record` found there.
      config: The config with which the run is to go on.
      dataset_aliases: For each training set, its name and then the names that earlier releases gave it.
      inherited: The model's settings that came with the pretrained weights.

    Returns:
      The new record.
    """
    settings = _pinned(config) | {_DATA: [names[0] for names in dataset_aliases]}
    if record:
        # A key that is newer than the run had, in effect, its default.
        recorded = _pinned(default_config()) | record["settings"]
        recorded[_DATA] = legacy.current_dataset_names(recorded[_DATA], dataset_aliases)
        _check_unchanged(workdir, recorded, settings)
    updated = {"format_version": FORMAT_VERSION, "settings": settings, "inherited": inherited}
    if jax.process_index() == 0 and updated != files.read_json(workdir / "run.json"):
        files.write_json(workdir / "run.json", updated)
    return updated


def _check_unchanged(workdir: epath.Path, recorded: dict[str, Any], settings: dict[str, Any]) -> None:
    """Refuses the first key that differs. Adding or dropping an option of a user's component counts too."""
    options = [key for key in (*recorded, *settings) if key.startswith(OPEN_SECTIONS)]
    shared_keys = [key for key in recorded if key in settings]
    for key in options + shared_keys:
        was = recorded.get(key)
        now = settings.get(key)
        if was != now:
            cause = f" ({_WHY_DATA_DIFFERS})" if key == _DATA else ""
            raise InputError(
                f"{workdir}: holds a run with {key} = {was}, not {now}{cause}; choose another workdir"
            )


def _pinned(config: ConfigDict) -> dict[str, Any]:
    """Returns the settings that must not change during a run, by dotted key, as JSON holds them."""
    named = {key: describe(value) if is_users(value) else value for key, value in described(config).items()}
    return {key: value for key, value in named.items() if not _FREE_KEYS.fullmatch(key)}
