"""The clips that a model has seen, in its own training and in all that led to it."""

import itertools
from typing import Any

from etils import epath

from listdec_jax import files
from listdec_jax.errors import check_format
from listdec_jax.video.likeness import has_hash_among, look_alike, picture_hash

# By split and name, each clip's "digest", and the "thumbnails" of its first frames or else their "hashes".
Clips = dict[str, dict[str, dict[str, Any]]]

FORMAT_VERSION = 1
_FILE = "clips.json"


def of_run(record: dict[str, Any]) -> Clips:
    """Gives a run's own clips, and those that its `train.init` had seen."""
    clips = {split: dict(of_split) for split, of_split in (record.get("clips") or {}).items()}
    for split, earlier in (record.get("lineage") or {}).items():
        for name, clip in earlier.items():
            while clips.setdefault(split, {}).setdefault(name, clip)["digest"] != clip["digest"]:
                name += " (earlier)"
    return clips


def of_model(folder: epath.Path) -> Clips:
    """Gives the clips that a saved or shipped model has seen, as far as they are known."""
    if folder.name == "model" and (clips := of_run(files.read_json(folder.parent / "run.json") or {})):
        return clips
    kept = files.read_json(folder / _FILE) or {"format_version": FORMAT_VERSION, "clips": {}}
    check_format(folder / _FILE, kept["format_version"], FORMAT_VERSION)
    return kept["clips"]


def keep_with_model(folder: epath.Path, clips: Clips) -> None:
    """Writes the clips into a model's folder. That may be shared, so it gets hashes and no pictures."""

    def hashed(clip: dict[str, Any]) -> dict[str, Any]:
        hashes = clip.get("hashes") or list(filter(None, map(picture_hash, clip.get("thumbnails", ()))))
        return {"digest": clip["digest"], "hashes": hashes}

    kept = {split: {name: hashed(clip) for name, clip in named.items()} for split, named in clips.items()}
    document = {"format_version": FORMAT_VERSION, "clips": kept}
    if document != files.read_json(folder / _FILE):
        files.write_json(folder / _FILE, document)


def seen_clips(trained: Clips, tested: Clips) -> list[dict[str, str]]:
    """Pairs each tested clip that the training has seen with its twin there.

    The validation clips choose the weights, so they count as seen, unless they are what is tested.
    """
    seen = {}
    for split, clips in tested.items():
        known = [*trained.get("train", {}).items()]
        known += [] if split == "validation" else trained.get("validation", {}).items()
        for (name, clip), (twin, other) in itertools.product(clips.items(), known):
            if (
                clip["digest"] == other["digest"]
                or look_alike(clip["thumbnails"], other.get("thumbnails", []))
                or has_hash_among(clip["thumbnails"], other.get("hashes", []))
            ):
                seen[name] = twin
    return [{"tested": name, "trained_on": twin} for name, twin in seen.items()]
