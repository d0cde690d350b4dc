"""Comparing image quality assessment (IQA) metrics on `hevc_corrupted_frames`."""

import importlib.util
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from etils import epath

from listdec_jax.config.check import SET_NAMES
from listdec_jax.config.defaults import ANY_SET
from listdec_jax.data.images import open_images
from listdec_jax.errors import InputError, check_choice
from listdec_jax.evaluation.fingerprint import fingerprint
from listdec_jax.evaluation.iqa import (
    judge_metric,
    metrics_tables,
    score_images,
    score_together,
    scores_table,
)
from listdec_jax.experiment.datasets import named_sources, sets_for
from listdec_jax.output.progress import warn
from listdec_jax.output.tables import Table, for_terminal, markdown, to_csv
from listdec_jax.scoring.load import ScorerLike, load_scorer, scorer_digest
from listdec_jax.storage import files
from tfds_builders import HevcCorruptedFrames, Settings, recipe
from tfds_builders.codings import Coding
from tfds_builders.sources import chosen_clips
from tfds_builders.tfds_settings import quietly

FORMAT_VERSION = 1
_BASELINES = ("niqe", "brisque", "piqe", "paper-cnn", "default")
_EXTRAS = {"brisque": "brisque", "piqe": "pypiqe"}  # the optional module that each of these baselines needs


@dataclass(frozen=True, repr=False)
class Comparison:
    """The result of `compare_metrics`. It prints, and shows in a notebook, as two tables.

    Attributes:
      results: The contents of `results.json`.
    """

    results: dict[str, Any]

    def __str__(self) -> str:
        return self._shown(for_terminal)

    __repr__ = __str__

    def _repr_markdown_(self) -> str:
        return self._shown(markdown)

    def _shown(self, layout: Callable[[Table], str]) -> str:
        tables = metrics_tables(self.results["methods"], self.results["against"])
        return "\n\n".join(f"{caption}\n\n{layout(table)}" for caption, table in tables.items())


def compare_metrics(
    dataset: files.PathLike,
    metrics: Mapping[str, ScorerLike] | None = None,
    split: str = "test",
    workdir: files.PathLike = "runs/iqa",
    *,
    network: Any = None,
    trust: bool = False,
    download: bool = False,
    against: str = "psnr",
    lower_is_better: Collection[str] = (),
    baselines: bool = True,
) -> Comparison:
    """Judges quality metrics beside NIQE, BRISQUE, PIQE and our scorers.

    Args:
      dataset: The folder of a built `hevc_corrupted_frames`, as ArrayRecord or TFRecord.
      metrics: By title, anything that `load_scorer` takes, or a function `(image, reference)`.
      split: The split to score, or "all".
      workdir: Gets `results.json`, `scores.csv` with every image's scores, and records to resume from.
      network: The class of a saved model of your own.
      trust: Whether to run the file that such a model names instead.
      download: Whether to fetch the backbone of a model that was saved without it.
      against: The label with which the scores are correlated, "psnr" or "ssim".
      lower_is_better: The titles of the metrics that fall as quality rises.
      baselines: Whether to add NIQE, BRISQUE, PIQE and our scorers to the metrics.

    Returns:
      The comparison, which prints as tables, and whose `results` is the JSON document.
    """
    root = files.resolve(workdir)
    folder = files.resolve(dataset)
    files.check_outputs([root / "results.json"], [])
    images = open_images(dataset, split)
    check_choice("against", against, ("psnr", "ssim"))
    own = metrics or {}
    lower_is_better = [lower_is_better] if isinstance(lower_is_better, str) else lower_is_better
    for title in lower_is_better:
        check_choice("each of lower_is_better", title, own)
    if not own and not baselines:
        raise InputError("without the baselines there is nothing to judge; give metrics")
    metrics = _with_baselines(own) if baselines else own
    scorers = {
        title: load_scorer(metric, network=network, trust=trust, download=download)
        for title, metric in metrics.items()
    }
    asking = [title for title in own if scorers[title].sees_previous]
    if asking and "previous" not in images[0] and not images[0]["intra"]:
        warn(f"{dataset} is of version 1.0.0, which has no previous frames, so {asking[0]} gets none")
    # The dataset's JSON files stand for its content, which would be slow to hash.
    content = [split, *(path.read_text() for path in files.matching(folder, "*.json"))]

    def records_folder(title: str) -> epath.Path:
        settings = [scorer_digest(metrics[title], network), content]
        key = fingerprint(
            metrics[title], settings, lambda: score_together(scorers[title], [images[0]])[0]["score"]
        )
        return root / "evaluation" / key

    record_folders = {title: records_folder(title) for title in scorers}
    records = score_images(images, scorers, record_folders)

    methods = {
        title: judge_metric(of_method, against, title in lower_is_better)
        | {"full_reference": scorers[title].needs_reference, "compares": scorers[title].compares}
        for title, of_method in records.items()
    }
    results = {
        "format_version": FORMAT_VERSION,
        "dataset": str(dataset),
        "split": split,
        "against": against,
        "methods": methods,
    }
    files.write(root / "scores.csv", to_csv(scores_table(records)))
    files.write_json(root / "results.json", results)
    return Comparison(results)


def _with_baselines(metrics: Mapping[str, ScorerLike]) -> dict[str, ScorerLike]:
    """Adds the baselines that are installed, after the user's metrics."""
    missing = [name for name, module in _EXTRAS.items() if not importlib.util.find_spec(module)]
    if missing:
        warn(f'{" and ".join(missing)} need pip install ".[classic]", and are left out')
    baselines = {name: name for name in _BASELINES if name not in missing and name not in metrics}
    return {**metrics, **baselines}


def build_frames(sources: str, name: str, settings: Settings, workdir: files.PathLike) -> str:
    """Builds the set `name` of `hevc_corrupted_frames` in the workdir, and returns its folder."""
    (name,) = sets_for(sources, [name])
    if not ANY_SET.fullmatch(name):
        raise InputError(f"--set must be {SET_NAMES}, not {name}")
    coding = Coding.named(name)
    if not chosen_clips(sources, coding.qp, settings):
        split = settings.splits[0]
        raise InputError(f"{sources}: no clip for the {split} split; --split all takes every clip")
    data_dir = files.resolve(workdir) / "data" / recipe.fingerprint(sources, coding, settings)
    HevcCorruptedFrames.discard_if_damaged(data_dir, name)
    sources = named_sources(sources, HevcCorruptedFrames.folder_in(data_dir, name))
    builder = HevcCorruptedFrames(
        config=name,
        version=str(HevcCorruptedFrames.VERSION),
        data_dir=data_dir,
        sources=sources,
        settings=settings,
    )
    with quietly():
        builder.download_and_prepare()
    return str(builder.data_dir)
