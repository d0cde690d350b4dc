"""`run.json`: what a run's weights depend on. A run refuses to resume under anything else."""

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
from listdec_jax.training.checkpoints import Checkpoints

FORMAT_VERSION = 1
_DATA = "training data"
# A run may resume with these changed; the clips are pinned by their content instead.
_FREE_KEYS = re.compile(
    r"(data|eval)\..*|(cnn|maniqa)\.(remat|dtype|stride)"
    r"|train\.(steps|log_every|checkpoint_every|checkpoint_minutes|accumulate|download)"
    r"|train\.(shuffle_lists|candidates_per_draw|keep_best)"
)


def read_record(workdir: epath.Path) -> dict[str, Any] | None:
    """Reads `run.json`, or else its copy in the checkpoints. Gives None if there is no run to resume."""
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


def claim_workdir(
    workdir: epath.Path,
    record: dict[str, Any] | None,
    config: ConfigDict,
    data: Sequence[Sequence[str]],
    inherited: dict[str, Any],
) -> dict[str, Any]:
    """Refuses a config that differs from the earlier `record`, if any. Writes and returns the new record.

    `data` gives each dataset's name, then the names that earlier releases had for it.
    `inherited` are the model's settings that came with the pretrained weights.
    """
    settings = _pinned(config) | {_DATA: [names[0] for names in data]}
    if record:
        # A key that is newer than the run had, in effect, its default.
        recorded = _pinned(default_config()) | record["settings"]
        renamed = {name: names[0] for names in data for name in names}
        recorded[_DATA] = [renamed.get(name, name) for name in recorded[_DATA]]
        options = [key for key in (*recorded, *settings) if key.startswith(OPEN_SECTIONS)]
        for key in [*options, *(key for key in recorded if key in settings)]:
            if (was := recorded.get(key)) != (now := settings.get(key)):
                raise InputError(
                    f"{workdir}: holds a run with {key} = {was}, not {now}; choose another workdir"
                )
    updated = {"format_version": FORMAT_VERSION, "settings": settings, "inherited": inherited}
    if jax.process_index() == 0 and updated != files.read_json(workdir / "run.json"):
        files.write_json(workdir / "run.json", updated)
    return updated


def _pinned(config: ConfigDict) -> dict[str, Any]:
    named = {key: describe(value) if is_users(value) else value for key, value in described(config).items()}
    return {key: value for key, value in named.items() if not _FREE_KEYS.fullmatch(key)}
