"""What a run is. `run.json` has all that its weights depend on, and it resumes only if that is unchanged.

The record's fields:
  identity   A hash of the next four.
  settings   The keys that fix the weights, and the names of the training datasets.
  code       A digest of the user's own model and loss, and of a local `train.init`.
  inherited  The model's settings that came with the pretrained weights.
  stages     The keys that may change during a run, and a digest of our training code, each with the step
             from which it held.
  config     Every key, as the run was last trained.
  plan       The pace to which a budget of time was fitted, if the run has had one.
  started_in The folder, relative to the workdir, from which that config's relative paths lead.
  clips      By split, what the run's clips look like, so that a test can recognise them.
  lineage    The same for the clips that it has inherited, as from its `train.init`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from etils import epath
from ml_collections import ConfigDict

from listdec_jax import user_code
from listdec_jax.config.defaults import default_config, described
from listdec_jax.config.schema import OPEN_SECTIONS, Role, with_role
from listdec_jax.errors import InputError
from listdec_jax.output.progress import warn
from listdec_jax.provenance import code, legacy
from listdec_jax.storage import files

Record = dict[str, Any]

FORMAT_VERSION = 1
DATA = "training data"  # the key, among the settings, of the datasets' names
_WHY_DATA_DIFFERS = "a clip or a data setting has changed, or an earlier release misread a raw or float file"
_TRAINING_CODE = (
    *(f"{package}/**/*.py" for package in ("training/tasks", "models", "ops")),
    *(f"training/{name}.py" for name in ("step", "freezing")),
    *(f"data/{name}.py" for name in ("input_pipeline", "pairs", "damaged_pairs", "labels")),
    "weights/new_layers.py",
)


def settings_of(config: ConfigDict, datasets: list[str]) -> dict[str, Any]:
    """Gives the record's `settings`. The `data` keys count by the datasets that they lead to."""
    fixed = with_role(described(config), Role.WEIGHTS)
    settings = {key: value for key, value in fixed.items() if not key.startswith("data.")}
    named = {key: user_code.describe(value) for key, value in settings.items() if user_code.is_users(value)}
    return settings | named | {DATA: datasets}


def code_of(config: ConfigDict) -> dict[str, str]:
    """Hashes what the settings only name: the user's model and loss, and pretrained weights on the disk."""
    named = (key for key in ("model", "loss.function") if user_code.is_users(config[key]))
    digests = {key: code.of_component(config[key]) for key in named}
    init = Path(config.train.init).expanduser()
    places = (init, init / "weights.safetensors", init / "model" / "weights.safetensors")
    if config.train.init and (weights := next(filter(Path.is_file, places), None)):
        digests["train.init"] = files.sha256(weights)
    return digests


def check_same(
    workdir: epath.Path, record: Record, settings: dict[str, Any], digests: dict[str, str]
) -> None:
    """Refuses settings or code other than those with which the workdir's run began."""
    # A key that is newer than the run had, in effect, its default. An option that only one has differs.
    recorded = settings_of(default_config(), []) | record["settings"]
    options = [key for key in (*recorded, *settings) if key.startswith(OPEN_SECTIONS)]
    for key in [key for key in recorded if key in settings] + options:
        was, now = recorded.get(key), settings.get(key)
        if was != now:
            cause = f" ({_WHY_DATA_DIFFERS})" if key == DATA else ""
            raise InputError(
                f"{workdir}: holds a run with {key} = {was}, not {now}{cause}; choose another workdir"
            )

    is_same: bool | None
    for key, digest in digests.items():
        name, earlier = recorded[key], record.get("code", {}).get(key)
        if key == "train.init":
            is_same, what = earlier in (None, digest), "its content"
        else:
            earlier = legacy.digest_by_source(earlier, workdir / "model", name)
            is_same, what = code.is_unchanged(earlier, digest), "its code, or a file or a value that it uses,"
        if is_same is None:
            warn(f"{workdir}: the source of {name} is not known, so it cannot be checked for changes")
        elif not is_same:
            remedy = "choose another workdir (in a sweep, rename the method), or undo the change"
            raise InputError(f"{workdir}: holds a run with {key} = {name}, and {what} has changed; {remedy}")


def our_code() -> str:
    """Hashes our code that can affect the weights. The first call reads it, so that should come early."""
    return code.of_ours(_TRAINING_CODE)


def continued(earlier: Record, config: ConfigDict, done: int, facts: Mapping[str, Any]) -> Record:
    """Gives the record of a run that has taken `done` steps, and goes on under this config.

    `earlier` is its record so far, or empty. `facts` has all the fields that do not follow from the config.
    """
    keys = described(config)
    stages = [stage for stage in earlier.get("stages", []) if stage["from_step"] < done]
    stage = {"from_step": done, "settings": with_role(keys, Role.STAGE), "code": our_code()}
    last = stages[-1] if stages else {}
    if last.get("code", stage["code"]) != stage["code"]:
        warn(
            f"listdec_jax's training code has changed, by an upgrade or an edit, since step {done} of this "
            "run; to try an edit from the start, choose another workdir"
        )
    if (
        done >= config.train.steps
    ):  # nothing more is trained, so what is asked for says nothing of the weights
        keys |= with_role(legacy.known(earlier.get("config", {})), Role.STAGE)
    elif last | {"from_step": done} != stage:
        stages.append(stage)
    digests = earlier.get("code", {}) | facts["code"]  # a `train.init` may be deleted once it has served
    record = {**facts, "code": digests, "stages": stages, "config": keys}
    identity = files.short_hash(
        {field: record[field] for field in ("settings", "code", "inherited", "stages")}
    )
    return {"format_version": FORMAT_VERSION, "identity": identity, **record}


def summary(record: Record, steps: int, model_step: int | None, weights: str | None) -> dict[str, Any]:
    """Gives the `run` of a result: what was trained, and for how long."""
    return {
        "identity": record.get("identity") or files.short_hash(record["settings"]),
        "steps": steps,
        "model_step": model_step,
        "weights": weights,
        "training_data": record["settings"].get(DATA),
        "code": record.get("code", {}),
        "stages": record.get("stages", []),
    }
