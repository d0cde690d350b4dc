"""`run.json`, the record of all that a run's weights depend on. A run resumes only if that is unchanged.

Its fields:
  identity   A hash of the next four.
  settings   The config keys that may not change, and the names of the training datasets.
  code       A digest of the user's own model and loss, and of a local `train.init`.
  inherited  The model's settings that came with the pretrained weights.
  stages     The keys that may change and yet affect the weights, with the step from which they held.
  config     Every key, as the run was last trained.
  plan       The pace to which a budget of time was fitted, if the run has had one.
  started_in The folder, relative to the workdir, from which that config's relative paths lead.
  clips      By split, what the run's clips look like, so that a test can recognise them.
"""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
from etils import epath
from ml_collections import ConfigDict

from listdec_jax import code_digest, files
from listdec_jax.config.defaults import OPEN_SECTIONS, default_config, described
from listdec_jax.errors import InputError, check_format
from listdec_jax.plugins import describe, is_users
from listdec_jax.progress import warn
from listdec_jax.training.workdir import legacy
from listdec_jax.training.workdir.checkpoints import Checkpoints

Record = dict[str, Any]

FORMAT_VERSION = 1
DATA = "training data"  # the key, among the settings, of the datasets' names
_WHY_DATA_DIFFERS = "a clip or a data setting has changed, or an earlier release misread a raw or float file"
# A run may resume with these changed. The first affect the weights from then on; the clips are pinned by
# their content.
_STAGE_KEYS = re.compile(
    r"maniqa\.dtype|train\.(steps|checkpoint_every|accumulate|shuffle_lists|candidates_per_draw)"
)
IDLE_KEYS = re.compile(
    r"maniqa\.remat|train\.(minutes|log_every|checkpoint_minutes|download|keep_best|cache_gb)"
)
_FREE_KEYS = re.compile(rf"{_STAGE_KEYS.pattern}|{IDLE_KEYS.pattern}|(cnn|maniqa)\.stride|(data|eval)\..*")


def read_record(workdir: epath.Path) -> Record | None:
    """Reads `run.json`, or else its copy in the checkpoints. Returns None if nothing was trained yet."""
    path = workdir / "run.json"
    checkpoints = Checkpoints.latest(workdir)
    if not checkpoints.steps() and not (workdir / "model").exists():
        return None
    record = files.read_json(path) or checkpoints.newest_notes().get("record")
    if record:
        check_format(path, record["format_version"], FORMAT_VERSION)
    return record or None


def steps_done(workdir: epath.Path) -> int:
    """Returns the step of the newest checkpoint, or 0."""
    return max(Checkpoints.latest(workdir).steps(), default=0)


def claim_workdir(
    workdir: epath.Path,
    record: Record | None,
    config: ConfigDict,
    dataset_aliases: Sequence[Sequence[str]],
    inherited: dict[str, Any],
    find_clips: Callable[[], Any] = dict,
    plan: dict[str, float] | None = None,
) -> Record:
    """Checks that the workdir holds no other run, and writes `run.json`.

    Args:
      workdir: The run's folder.
      record: What `read_record` found there.
      config: The config with which the run is to go on.
      dataset_aliases: For each training set, its name and then the names that earlier releases gave it.
      inherited: The model's settings that came with the pretrained weights.
      find_clips: Gives the record's `clips`, if it has none yet.
      plan: The record's `plan`.

    Returns:
      The new record.
    """
    settings = _pinned(config) | {DATA: [names[0] for names in dataset_aliases]}
    code = code_of(config)
    done = steps_done(workdir)
    if record:
        # A key that is newer than the run had, in effect, its default.
        recorded = _pinned(default_config()) | record["settings"]
        recorded[DATA] = legacy.current_dataset_names(recorded[DATA], dataset_aliases)
        _check_unchanged(workdir, recorded, settings)
        for key, digest in code.items():
            remedy = "choose another workdir (in a sweep, rename the method), or undo the change"
            check_code(workdir, record, key, digest, remedy)
    elif done:
        warn(f"{workdir}/run.json is lost, so nothing can check that these are the run's own settings")
    record = record or {}

    stages = [stage for stage in record.get("stages", []) if stage["from_step"] < done]
    keys = described(config)
    if done < config.train.steps:
        stage = {key: value for key, value in keys.items() if _STAGE_KEYS.fullmatch(key)}
        if not stages or stage != stages[-1]["settings"]:
            stages.append({"from_step": done, "settings": stage})
    else:  # nothing more is trained, so what is asked for now says nothing of the weights
        keys |= {key: value for key, value in record.get("config", {}).items() if is_of_training(key)}
    essence = {
        "settings": settings,
        "code": record.get("code", {}) | code,
        "inherited": inherited,
        "stages": stages,
    }
    updated = {
        "format_version": FORMAT_VERSION,
        "identity": files.short_hash(essence),
        **essence,
        "config": keys,
        "plan": plan,
        "started_in": ""
        if files.is_remote(workdir)
        else os.path.relpath(Path.cwd(), Path(workdir).resolve()),
        "clips": record.get("clips") or find_clips(),
    }
    if jax.process_index() == 0 and updated != files.read_json(workdir / "run.json"):
        files.write_json(workdir / "run.json", updated)
    return updated


def is_of_training(key: str) -> bool:
    """Tells whether a config key is about the model and its training, and not about data or a test."""
    return not key.startswith(("data.", "eval."))


def code_of(config: ConfigDict) -> dict[str, str]:
    """Hashes what a config only names: the user's model and loss, and pretrained weights on the disk."""
    code = {
        key: code_digest.of_component(config[key])
        for key in ("model", "loss.function")
        if is_users(config[key])
    }
    init = Path(config.train.init).expanduser()
    places = (init, init / "weights.safetensors", init / "model" / "weights.safetensors")
    if config.train.init and (weights := next(filter(Path.is_file, places), None)):
        code["train.init"] = files.sha256(weights)
    return code


def check_code(workdir: epath.Path, record: Record, key: str, digest: str, remedy: str) -> None:
    """Refuses a component that does something else than the one of that name with which the run began."""
    recorded = record.get("code", {}).get(key)
    name = record["settings"].get(key)
    if not recorded or not code_digest.comparable(recorded, digest):
        if key != "train.init":
            warn(f"{workdir} began under another release or Python, so {name} cannot be checked for changes")
    elif recorded != digest:
        what = "its content" if key == "train.init" else "its code, or a value that it uses,"
        raise InputError(f"{workdir}: holds a run with {key} = {name}, and {what} has changed; {remedy}")


def _check_unchanged(workdir: epath.Path, recorded: dict[str, Any], settings: dict[str, Any]) -> None:
    """Refuses the first key that differs. Adding or dropping an option of a user's component counts too."""
    options = [key for key in (*recorded, *settings) if key.startswith(OPEN_SECTIONS)]
    shared_keys = [key for key in recorded if key in settings]
    for key in options + shared_keys:
        was = recorded.get(key)
        now = settings.get(key)
        if was != now:
            cause = f" ({_WHY_DATA_DIFFERS})" if key == DATA else ""
            raise InputError(
                f"{workdir}: holds a run with {key} = {was}, not {now}{cause}; choose another workdir"
            )


def _pinned(config: ConfigDict) -> dict[str, Any]:
    """Returns the settings that must not change during a run, by dotted key, as JSON holds them."""
    named = {key: describe(value) if is_users(value) else value for key, value in described(config).items()}
    return {key: value for key, value in named.items() if not _FREE_KEYS.fullmatch(key)}
