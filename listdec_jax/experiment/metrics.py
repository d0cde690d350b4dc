"""Comparing quality metrics on `hevc_corrupted_frames`."""

import importlib.util
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from listdec_jax import files
from listdec_jax.config.defaults import LIST_SETS
from listdec_jax.errors import InputError, check_choice
from listdec_jax.evaluation.fingerprint import fingerprint
from listdec_jax.evaluation.quality import judge_metric, metrics_table, open_frames
from listdec_jax.progress import warn
from listdec_jax.scoring.load import ScorerLike, load_scorer, scorer_digest
from listdec_jax.tables import markdown
from tfds_builders import HevcCorruptedFrames, Settings
from tfds_builders import base as builders
from tfds_builders.integrity import find_damage
from tfds_builders.tfds_settings import quietly

FORMAT_VERSION = 1
_BASELINES = ("niqe", "brisque", "piqe", "paper-cnn", "default")
_EXTRAS = {"brisque": "brisque", "piqe": "pypiqe"}


@dataclass(frozen=True)
class Comparison:
    """Prints, and shows in a notebook, as a table."""

    results: dict[str, Any]

    def __str__(self) -> str:
        return markdown(metrics_table(self.results["methods"]))

    _repr_markdown_ = __str__


def compare_metrics(
    dataset: files.PathLike,
    metrics: Mapping[str, ScorerLike] | None = None,
    split: str = "test",
    workdir: files.PathLike = "runs/iqa",
) -> Comparison:
    """`metrics`, beside NIQE, BRISQUE, PIQE and ours, on the folder of a built `hevc_corrupted_frames`."""
    if files.matching(files.resolve(dataset), "hevc_*") and (damage := find_damage(files.resolve(dataset))):
        raise InputError(f"{damage}; delete {dataset}, and build it again")
    frames, root = open_frames(dataset, split), files.resolve(workdir)
    missing = [name for name, module in _EXTRAS.items() if not importlib.util.find_spec(module)]
    if missing:
        warn(f'{" and ".join(missing)} need pip install ".[classic]", and are left out')
    named: dict[str, ScorerLike] = dict(metrics or {})
    named |= {name: name for name in _BASELINES if name not in missing and name not in named}
    scorers = {title: load_scorer(name) for title, name in named.items()}  # a bad one is reported now
    content = [split, *(path.read_bytes() for path in files.matching(files.resolve(dataset), "*.json"))]
    methods = {}
    for title, scorer in scorers.items():
        records = root / "evaluation" / fingerprint(scorer, [scorer_digest(named[title]), content])
        methods[title] = judge_metric(title, scorer, frames, records)
    results = {"format_version": FORMAT_VERSION, "dataset": str(dataset), "split": split, "methods": methods}
    files.write_json(root / "results.json", results)
    return Comparison(results)


def build_frames(sources: str, name: str, settings: Settings, workdir: files.PathLike) -> str:
    """Returns the dataset's folder."""
    check_choice("--set", name, LIST_SETS)
    coding, (split,) = builders.Coding.named(name), settings.splits
    if not builders.recipe(sources, coding, settings)["clips"]:
        raise InputError(f"{sources}: no clip for the {split} split; put the clips in a folder named {split}")
    data_dir = files.resolve(workdir) / "data" / builders.fingerprint(sources, coding, settings)
    HevcCorruptedFrames.discard_if_damaged(data_dir, name)
    builder = HevcCorruptedFrames(config=name, data_dir=data_dir, sources=sources, settings=settings)
    with quietly():
        builder.download_and_prepare()
    return str(builder.data_dir)
