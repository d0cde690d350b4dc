"""The fixed benchmark: it builds a track's lists, scores them, and compares the scorers."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from listdec_jax import user_code
from listdec_jax.corpora import manifest
from listdec_jax.corpora.catalogue import corpus_clips
from listdec_jax.data.lists import Lists
from listdec_jax.errors import InputError, check_choice
from listdec_jax.evaluation.benchmark import tracks as judging
from listdec_jax.evaluation.benchmark.leads import Scores, how_timed, leads_of, score_track, stored_scores
from listdec_jax.evaluation.benchmark.output import BenchmarkResults, heading
from listdec_jax.evaluation.compare.methods import compare_evaluations
from listdec_jax.evaluation.fingerprint import fingerprint
from listdec_jax.evaluation.results import Kept
from listdec_jax.experiment.datasets import described_clips
from listdec_jax.provenance import lineage
from listdec_jax.scoring.base import Scorer
from listdec_jax.scoring.batching import settled
from listdec_jax.scoring.load import (
    BUILT_IN_NAMES,
    ScorerLike,
    has_weights,
    load_scorer,
    model_folder,
    scorer_digest,
)
from listdec_jax.scoring.windows import WindowScorer
from listdec_jax.storage import files
from listdec_jax.training.workdir.run_record import read_record, run_in
from listdec_jax.weights.shipped import SHIPPED
from tfds_builders import ListdecBenchmark, Settings
from tfds_builders.tfds_settings import quietly

Scorers = ScorerLike | Sequence[ScorerLike] | Mapping[str, ScorerLike | Sequence[ScorerLike]]

_WITHOUT_A_SCORER = {"chance": judging.by_chance, "validation alone": judging.by_validation}
_NEVER_TRAINED_ON_VIDEO = ("niqe", "brisque", "piqe", "first", "random")


@dataclass(frozen=True)
class Track:
    """One track on the clips of one split. Its lists are built in the user's cache when first needed."""

    name: str
    split: str
    skip: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_choice("the track", self.name, manifest.TRACKS)
        check_choice("the split", self.split, manifest.SOURCES)
        if self.skip and self.split == "sample":
            raise InputError("only the corpus's clips can be skipped, and not the sample clips")
        corpus_clips(manifest.SOURCES["test"], self.skip)  # which refuses a wrong name
        if not self.listed:
            raise InputError(f"no clip is left for the track {self.name}")

    @property
    def config(self) -> str:
        return manifest.config_name(self.name, self.split)

    @property
    def listed(self) -> list[int]:
        """The numbers of the manifest's lists, without those of skipped clips."""
        entries = enumerate(manifest.entries(self.config))
        return [number for number, entry in entries if entry.stream.clip not in self.skip]

    @functools.cached_property
    def lists(self) -> Lists:
        data_dir = files.resolve(
            _cache() / (f"without-{files.short_hash(sorted(self.skip))}" if self.skip else "")
        )
        ListdecBenchmark.discard_if_damaged(data_dir, self.config)
        builder = ListdecBenchmark(config=self.config, data_dir=data_dir, settings=Settings(skip=self.skip))
        with quietly():
            builder.download_and_prepare()
        return Lists([builder.data_dir], manifest.split_of_clips(self.split))

    @functools.cached_property
    def numbers(self) -> list[int]:
        """The numbers of the built lists. Any that did not come out as the manifest says is lacking."""
        if len(self.lists) == len(self.listed):
            return self.listed
        return [int(self.lists[index].example["number"]) for index in range(len(self.lists))]


class Contestant:
    """A scorer that the user has named, which is loaded at once so that a fault shows before any build."""

    def __init__(self, name: ScorerLike, precision: str = "float32", **loading: Any) -> None:
        self.name = name
        self.folder = model_folder(name) if has_weights(name) else None
        if loading.get("trust") and self.folder and (self.folder / "code").exists():
            loading["network"] = None  # which is left for a class from a notebook, in another row
        scorer = load_scorer(name, None, precision, **loading)
        # Only the choice counts, for which a sample of a frame's windows is enough.
        self.scorer = (
            scorer.with_sampling() if isinstance(scorer, WindowScorer) and scorer is not name else scorer
        )
        self.digest = files.short_hash([scorer_digest(name, loading.get("network")), settled(precision)])
        self._precision = settled(precision)

    def scores(self, track: Track) -> Scores:
        """Scores a track, or as much of it as this very scorer has not scored before."""

        def sample() -> list[float]:
            """Scores an I frame and a P frame, which a metric may treat in different ways."""
            kinds = [manifest.entries(track.config)[number].intra for number in track.numbers]
            firsts = (track.lists[kinds.index(kind)] for kind in sorted(set(kinds)))
            return [lead for one in firsts for lead in leads_of(track.name, one, self.scorer)[0]]

        key = fingerprint(self.name, [self.digest, track.config, manifest.VERSION, how_timed()], sample)
        title = f"{track.name}: {_label(self.name)}"
        folder = _cache() / "scores" / key
        scores = score_track(title, track.name, track.config, track.lists, track.numbers, self.scorer, folder)
        return {"scorer": self.digest, "seen_clips": self._seen_clips(track)} | scores

    def as_results(self) -> Kept:
        """Describes it as an evaluation would, so that `compare` knows the seeds of one method."""
        workdir = self.folder.parent if self.folder and self.folder.name == "model" else None
        record, run = (read_record(workdir), run_in(workdir)) if workdir else (None, None)
        if not (workdir and record and run and "config" in record):
            return _as_results(self.digest)
        config = record["config"] | {"eval.scorer": "", "train.steps": run["steps"]}
        return Kept(
            {"scorer": self.digest, "precision": self._precision, "run": run, "config": config}, workdir
        )

    def _seen_clips(self, track: Track) -> list[str] | None:
        if self.name in _NEVER_TRAINED_ON_VIDEO:
            return []
        if not self.folder or not (trained := lineage.of_model(self.folder)):
            return None
        settings = Settings(splits=(manifest.split_of_clips(track.split),), skip=track.skip)
        tested = described_clips(manifest.SOURCES[track.split], 0, settings)
        return [pair["tested"] for pair in lineage.seen_clips(trained, tested, self.folder.name == "model")]


def benchmark(
    scorers: Scorers = (),
    tracks: Sequence[str] = manifest.TRACKS,
    split: str = "test",
    *,
    baseline: str = "default",
    skip: Sequence[str] = (),
    precision: str = "float32",
    network: Any = None,
    trust: bool = False,
    download: bool = False,
) -> BenchmarkResults:
    """Runs scorers on the fixed benchmark, and sets them beside chance, validation and the shipped scorers.

    Args:
      scorers: Each is a shipped name, a workdir, a model folder or a function. As a mapping, it also names
        them. Workdirs that differ only in their seed are merged. With none, nothing is built or run.
      tracks: Any of "paper", "survivors" and "receiver".
      split: "test"; "validation", for choosing a model; or "sample", a small trial that needs no corpus.
      baseline: The row against which the others are tested.
      skip: Clips to leave out. The result is then not the benchmark's, and says so.
      precision: As for `load_scorer`, and so are `network`, `trust` and `download`. With both
        `network` and `trust`, a model that has a copy of its code runs that.

    Returns:
      The tables. They print, show in a notebook, and can be saved.
    """
    chosen = [Track(name, split, tuple(skip)) for name in dict.fromkeys(_listed(tracks))]
    if not chosen:
        raise InputError(f"name at least one track of {', '.join(manifest.TRACKS)}")
    named = _named(scorers)
    paths = {
        label for label, name in named if label == _label(name) and has_weights(name) and name not in SHIPPED
    }
    loading = {"network": network, "trust": trust, "download": download}
    contestants = [(label, Contestant(name, precision, **loading)) for label, name in named]

    stored = {track: stored_scores(track.config) for track in chosen}
    stored_names = sorted(
        {name for of_track in stored.values() for name in of_track}, key=BUILT_IN_NAMES.index
    )
    unrun = [*_WITHOUT_A_SCORER, *(name for name in stored_names if name not in dict(named))]
    rows = [(name, _as_results(name)) for name in unrun] + [
        (label, one.as_results()) for label, one in contestants
    ]
    for label, (results, _) in rows:
        if not results["run"] and len({kept.results["scorer"] for other, kept in rows if other == label}) > 1:
            raise InputError(f"{label}: only workdirs can share a name, as seeds; name each scorer in a dict")
        results.update(split=split, sets={}, seen_clips=[])
    compare_evaluations(rows, baseline, paths)  # which refuses a wrong baseline before the long work

    numbers = {track: track.numbers if contestants else track.listed for track in chosen}
    is_whole = all(len(numbers[track]) == len(manifest.entries(track.config)) for track in chosen)
    version = manifest.VERSION if is_whole else None
    for track in chosen:
        scores = [stored[track].get(name) for name in unrun] + [one.scores(track) for _, one in contestants]
        for (label, (results, _)), own in zip(rows, scores):
            if own or label in _WITHOUT_A_SCORER:
                _enter(results, heading(version), track, numbers[track], own or _WITHOUT_A_SCORER[label])

    comparison = compare_evaluations(rows, baseline, paths)
    tests = [(track.name, test) for track in chosen for test in _tests_of(track, numbers[track])]
    for document, (track_name, test) in zip(comparison.results["tests"], tests, strict=True):
        document.update(
            track=track_name,
            name=f"{test.title}, lists of {test.kind}" if track_name == "paper" else test.title,
        )
        for row in document["methods"]:
            row["settings"] = row["settings"] if any(row["runs"]) else {}
    return BenchmarkResults(comparison.results | {"version": version, "split": split}, comparison.histories)


def _enter(
    results: dict[str, Any], title: str, track: Track, numbers: list[int], scores: Scores | judging.Chooser
) -> None:
    """Adds what one row gets in a track's tests to its results."""
    chooser, about = scores, {"saw_clips": "no"}
    if isinstance(scores, dict):
        chooser = judging.by_scores(track.name, scores)
        results["seen_clips"] = seen = scores["seen_clips"] and sorted(
            set(scores["seen_clips"]) - set(track.skip)
        )
        about = {key: scores[key] for key in ("seconds", "timed", "sees_previous")}
        about["saw_clips"] = "unknown" if seen is None else f"YES, {len(seen)}" if seen else "no"
    assert callable(chooser)
    for test in _tests_of(track, numbers):
        summary = judging.summary(track.name, track.config, test, numbers, chooser)
        # The time is that of a whole list, with which its short form is scored.
        summary["more"] |= {key: value for key, value in about.items() if key != "seconds" or not test.form}
        results["sets"][test.title + test.kind] = {
            "description": f"{title}, {test.title}",
            "lists": {test.kind: summary},
        }


def _tests_of(track: Track, numbers: list[int]) -> list[judging.Test]:
    entries = [manifest.entries(track.config)[number] for number in numbers]
    return [test for test in judging.TESTS[track.name] if any(map(test.includes, entries))]


def _as_results(digest: str) -> Kept:
    """Describes a scorer that is no run of the user's."""
    return Kept({"scorer": digest, "run": None, "config": {"eval.scorer": digest}}, files.resolve("."))


def _named(scorers: Scorers) -> list[tuple[str, ScorerLike]]:
    """Gives each scorer its label, and refuses one that would pass for another row."""
    if isinstance(scorers, Mapping):
        named = [(str(label), name) for label, names in scorers.items() for name in _listed(names)]
    else:
        named = [(_label(name), name) for name in _listed(scorers)]
    for label, name in named:
        if label in (*_WITHOUT_A_SCORER, *BUILT_IN_NAMES) and name != label:
            raise InputError(f"{label} is the name of a row that the benchmark has; choose another")
    return named


def _label(name: ScorerLike) -> str:
    if isinstance(name, Scorer):
        return type(name).__name__
    return user_code.describe(name) if callable(name) else str(name).rstrip("/").removesuffix("/model")


def _listed(things: Any) -> list[Any]:
    return list(things) if isinstance(things, list | tuple) else [things]


def _cache() -> Path:
    return files.cache_folder() / "benchmark"
