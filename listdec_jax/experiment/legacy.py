"""What the job needs only for the workdirs of earlier releases."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from etils import epath

from listdec_jax import user_code
from listdec_jax.config.defaults import default_config, described
from listdec_jax.errors import InputError
from listdec_jax.provenance.lineage import Clips
from listdec_jax.provenance.run import DATA, Record
from listdec_jax.storage import files
from listdec_jax.training.workdir.run_record import read_record
from listdec_jax.video.clip import warn_once
from tfds_builders import Settings
from tfds_builders.codings import Coding
from tfds_builders.recipe import fingerprint
from tfds_builders.sources import GeneratedClip, chosen_clips, is_users_folder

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


def run_settings(workdir: epath.Path, record: Record, fallback: Mapping[str, Any]) -> dict[str, Any]:
    """Pieces a run's config together. Up to release 0.3, its record had only the fixed keys."""
    settings = dict(fallback) | record.get("settings", {})
    if recipe := _recipe_of_training(workdir, record, fallback["data.dir"]):
        defaults = described(default_config())
        for key in defaults:
            name = key.removeprefix("data.").removeprefix("train.")
            if key.startswith("data.") and name in _OF_A_RECIPE:
                settings[key] = recipe["settings"].get(name, defaults[key])
    if DATA in settings:
        settings["data.train.sets"] = list(dict.fromkeys(entry.split("/")[0] for entry in settings[DATA]))
    return settings


def trained_clips(workdir: epath.Path, data_dir: str) -> Clips:
    """Gives a run's clips by their digests alone. Up to release 0.3, its record had no clips."""
    recipe = _recipe_of_training(workdir, read_record(workdir) or {}, data_dir)
    return {
        split: {name: {"digest": digest} for name, digest in digests.items()}
        for split, digests in recipe.get("clips", {}).items()
    }


def began_on_old_split(workdir: epath.Path | None, sources: str, coding: Coding, settings: Settings) -> bool:
    """Tells whether the workdir holds a run whose clips an earlier release split wrongly, and warns if so.

    Such a run keeps its split, since under the right one it would be tested on clips that it has seen.
    `coding` and `settings` are those of its first training set.
    """
    record = read_record(workdir) if workdir and is_users_folder(sources) else None
    if not record or not record["settings"].get(DATA):
        return False
    # A fingerprint would run the user's own damage, which an evaluation has no other need of.
    by_names = user_code.is_users(settings.flips) and record.get("clips")
    if user_code.is_users(settings.flips) and not by_names:
        user_code.resolve(settings.flips, "flips")  # or its refusal would pass for another split

    def gives_the_runs_data(old_split: bool) -> bool:
        tried = dataclasses.replace(settings, old_split=old_split)
        try:
            if by_names:
                return {split: set(clips) for split, clips in by_names.items()} == {
                    split: {clip.name for clip in clips if not isinstance(clip, GeneratedClip)}
                    for split, clips in chosen_clips(sources, coding.qp, tried).items()
                }
            keys = [fingerprint(sources, coding, tried, first_release) for first_release in (False, True)]
        except InputError:
            return False
        return any(f"{coding.name}/{key}" in record["settings"][DATA] for key in keys)

    if gives_the_runs_data(old_split=False) or not gives_the_runs_data(old_split=True):
        return False
    warn_once(
        f"{workdir} began under an earlier release, which split {sources} wrongly: it mixed the split "
        "folders, left clips out, or parted copies of one clip. The run keeps that split; for the right one, "
        "choose another workdir"
    )
    return True


def _recipe_of_training(workdir: epath.Path, record: Record, data_dir: str) -> dict[str, Any]:
    """Reads the recipe of a run's first training set, from which an earlier release's data is known."""
    for name, key in (entry.split("/") for entry in record.get("settings", {}).get(DATA, [])):
        for root in (workdir / "data", files.resolve(data_dir)):
            if recipe := files.read_json(root / key / "hevc_candidate_lists" / name / "1.0.0/metadata.json"):
                return recipe
    return {}
