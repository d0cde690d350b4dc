"""What is needed only to read the records of earlier releases."""

from collections.abc import Mapping, Sequence
from typing import Any

from etils import epath

from listdec_jax import user_code
from listdec_jax.config.schema import KEYS, MODELS, OPEN_SECTIONS, Role, with_role
from listdec_jax.provenance import code
from listdec_jax.storage import files


def digest_by_source(recorded: str | None, model_folder: epath.Path, reference: str) -> str | None:
    """Gives a component's recorded digest. Release 0.4 hashed bytecode, and earlier ones hashed nothing.

    For those, the copy of the code in the model's folder stands in, if that has the component.
    """
    if recorded and not recorded.startswith("py"):
        return recorded
    architecture = (files.read_json(model_folder / "model.json") or {}).get("architecture", "")
    file, _, name = reference.removeprefix("code/").rpartition(":")
    source = user_code.saved_source(model_folder, architecture)
    return code.of_text(source, name) if source and source.file and source.file.name == file else None


def known(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Leaves out of stored settings whatever is no key of this release."""
    return {key: value for key, value in settings.items() if key in KEYS or key.startswith(OPEN_SECTIONS)}


def inherited_settings(record: dict[str, Any]) -> dict[str, Any]:
    """Returns a run's `inherited`. Up to release 0.3, a user's model never got the previous frame."""
    began_without = "identity" not in record and record["settings"].get("model") not in MODELS
    return record.get("inherited", {}) | ({"previous_margin": None} if began_without else {})


def current_dataset_names(recorded: Sequence[str], aliases: Sequence[Sequence[str]]) -> list[str]:
    """Translates the datasets' names in a `run.json`, since release 0.1 hashed large clips differently.

    Each item of `aliases` is a dataset's current name, followed by its earlier ones.
    """
    current = {name: names[0] for names in aliases for name in names}
    return [current.get(name, name) for name in recorded]


def have_one_scorer(*both: dict[str, Any]) -> bool:
    """Recognises a user's model in results of release 0.4, whose hash of it was partly of bytecode."""
    runs = [results["run"] or {} for results in both]
    if not any(run.get("code", {}).get("model") and "weights" not in run for run in runs):
        return False
    first, second = (
        [run.get("steps"), run.get("model_step"), with_role(known(results["config"]), Role.SCORING)]
        for run, results in zip(runs, both)
    )
    return first == second
