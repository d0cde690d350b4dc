"""The clips that a model has seen, in its own training and in all that led to it."""

import itertools
from collections.abc import Iterable
from typing import Any

from etils import epath

from listdec_jax.errors import check_format
from listdec_jax.storage import files
from listdec_jax.video.likeness import has_hash_among, look_alike, picture_hash

# By split and name, each clip's "digest", and the "thumbnails" of its first frames or else their "hashes".
Clips = dict[str, dict[str, dict[str, Any]]]

FORMAT_VERSION = 1
_FILE = "clips.json"


def of_run(record: dict[str, Any]) -> Clips:
    """Gives a run's own clips, and those that it has inherited."""
    return (record.get("clips") or {}) | (record.get("lineage") or {})


def inherited_from(folders: Iterable[epath.Path]) -> Clips:
    """Gives all the clips that these models have seen, under one split."""
    clips: dict[str, Any] = {}
    for of_split in (of_split for folder in folders for of_split in of_model(folder).values()):
        for name, clip in of_split.items():
            while clips.setdefault(name, clip)["digest"] != clip["digest"]:
                name += " (earlier)"
    return {"inherited": clips} if clips else {}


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


def seen_clips(trained: Clips, tested: Clips, is_own_run: bool = False) -> list[dict[str, str]]:
    """Pairs each tested clip that the training has seen with its twin there.

    The validation clips choose the weights, so they count as seen. Only a run of the user's own may be tested
    on them without a word, since that is what they are for.
    """
    seen = {}
    for split, clips in tested.items():
        spared = "validation" if split == "validation" and is_own_run else "test"
        known = [clip for name, of_split in trained.items() if name != spared for clip in of_split.items()]
        for (name, clip), (twin, other) in itertools.product(clips.items(), known):
            if (
                clip["digest"] == other["digest"]
                or look_alike(clip["thumbnails"], other.get("thumbnails", []))
                or has_hash_among(clip["thumbnails"], other.get("hashes", []))
            ):
                seen[name] = twin
    return [{"tested": name, "trained_on": twin} for name, twin in seen.items()]
