"""`run.json`: what a run's weights depend on. A run refuses to resume under anything else."""

import json
import re
from collections.abc import Sequence
from typing import Any

import jax
from etils import epath
from ml_collections import ConfigDict

from listdec_jax import files
from listdec_jax.config.defaults import default_config, flatten
from listdec_jax.errors import InputError
from listdec_jax.training.checkpoints import saved_steps

FORMAT_VERSION = 1
_DATA = "training data"
# A run may resume with these changed; the clips are pinned by their content instead.
_FREE_KEYS = re.compile(
    r"(data|eval)\..*|(cnn|maniqa)\.(remat|dtype|stride)"
    r"|train\.(steps|log_every|checkpoint_every|checkpoint_minutes|accumulate|download|shuffle_lists)"
)


def read_record(workdir: epath.Path) -> dict[str, Any] | None:
    """None unless there is a run to resume."""
    path = workdir / "run.json"
    if not path.exists() or not saved_steps(workdir):
        return None
    record = json.loads(path.read_text())
    if (version := record["format_version"]) > FORMAT_VERSION:
        raise InputError(f"{path}: its format, version {version}, needs a newer listdec_jax")
    return record


def claim_workdir(
    workdir: epath.Path, config: ConfigDict, data: Sequence[Sequence[str]], inherited: dict[str, Any]
) -> None:
    """`data` gives each dataset's name, then the names that earlier releases had for it.

    `inherited` are the model's settings that came with the pretrained weights.
    """
    settings = _pinned(config) | {_DATA: [names[0] for names in data]}
    if record := read_record(workdir):
        # A key that is newer than the run had, in effect, its default.
        recorded = _pinned(default_config()) | record["settings"]
        renamed = {name: names[0] for names in data for name in names}
        recorded[_DATA] = [renamed.get(name, name) for name in recorded[_DATA]]
        for key, was in recorded.items():
            if settings.get(key, was) != was:
                raise InputError(
                    f"{workdir}: holds a run with {key} = {was}, not {settings[key]}; choose another workdir"
                )
    updated = {"format_version": FORMAT_VERSION, "settings": settings, "inherited": inherited}
    if jax.process_index() == 0 and updated != record:
        files.write_json(workdir / "run.json", updated)


def _pinned(config: ConfigDict) -> dict[str, Any]:
    pinned = {key: value for key, value in flatten(config).items() if not _FREE_KEYS.fullmatch(key)}
    return json.loads(json.dumps(pinned))
