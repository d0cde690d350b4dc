"""Merges evaluated runs into methods, and compares those that were tested on the same lists."""

import collections
import itertools
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from listdec_jax import files
from listdec_jax.config.defaults import MODELS, as_text, default_config, described
from listdec_jax.errors import InputError
from listdec_jax.evaluation.compare.output import MethodComparison
from listdec_jax.evaluation.metrics import interval, mean_counts, paired_test
from listdec_jax.evaluation.results import Kept, with_other_tests
from listdec_jax.plugins import suggestion
from listdec_jax.progress import warn
from listdec_jax.training.workdir.recovery import read_history
from listdec_jax.training.workdir.run_record import IDLE_KEYS
from listdec_jax.training.workdir.saving import History

Runs = Sequence[files.PathLike] | Mapping[str, files.PathLike | Sequence[files.PathLike]]

FORMAT_VERSION = 1
_OF_SCORING = ("eval.scorer", "eval.stride", "eval.precision", "eval.sampled", "eval.budget")
# These say where a run lay or how it was tested. Its clips count by their content instead.
_NOT_OF_A_METHOD = ("seed", "eval.", "data.test.", "data.dir", "data.beam", "data.sources")
# Digests, which are shown only where the settings that they stand behind are equal.
_DIGEST_OF = {"model code": "model", "loss.function code": "loss.function", "train.init code": "train.init"}
_DIGEST_OF |= {"scorer code": "eval.scorer", "training data": "data.", "stages": "train."}
_SEED_IN_A_NAME = re.compile(r"[-_/ .]*((?<![a-z])((both|intra|inter)_)?(seed|s|run))?[-_=]?\d*$")


class _Run(NamedTuple):
    """One scorer with its evaluations, the latest first."""

    label: str  # the name that the caller gave it, or else its path
    is_named: bool
    evaluations: list[Kept]

    @property
    def results(self) -> dict[str, Any]:
        return self.evaluations[0].results


class _Entry(NamedTuple):
    """What one run got in one test."""

    run: _Run
    summary: dict[str, Any]
    seen_clips: int


class _Test(NamedTuple):
    """One set of lists, and what each method that took it got with each seed."""

    title: str
    identity: str
    kind: str  # such as "4" or "11, validated"
    entries: dict[int, list[_Entry]]  # by the method's number


def compare(runs: Runs, baseline: str | None = None) -> MethodComparison:
    """Compares evaluated runs. Those that differ only in their seed are merged into one method.

    Args:
      runs: Workdirs, or the folders of scorers or evaluations in them. As a mapping, it also names them.
      baseline: The method against which the others are tested, by its name or the path of one of its runs.
        By default it is the first.

    Returns:
      The comparison, with a table for each set of lists. It prints, and shows in a notebook, as those tables.
    """
    if not isinstance(runs, Mapping):
        return _compare_runs(
            [_Run(str(path), False, with_other_tests(path)) for path in _listed(runs)], baseline
        )
    named = [
        _Run(name, True, with_other_tests(path)) for name, paths in runs.items() for path in _listed(paths)
    ]
    return _compare_runs(named, baseline)


def compare_evaluations(evaluations: Sequence[tuple[str, Kept]]) -> MethodComparison:
    """Compares exactly these evaluations, each of which comes with its method's name."""
    return _compare_runs(
        [_Run(name, True, [kept]) for name, kept in evaluations], None, need_shared_lists=False
    )


def _compare_runs(runs: list[_Run], baseline: str | None, need_shared_lists: bool = True) -> MethodComparison:
    if not runs:
        raise InputError("there is no run to compare")
    by_settings = collections.defaultdict(list)
    for run in runs:
        by_settings[json.dumps([run.is_named and run.label, _settings(run.results)], sort_keys=True)].append(
            run
        )
    methods = list(by_settings.values())
    names = _names(methods)
    baseline = _baseline_name(baseline, names, methods)

    tests = _tests(methods)
    if need_shared_lists and len(methods) > 1:
        if all(len(test.entries) == 1 for test in tests):
            titles = "; ".join(test.title for test in tests)
            raise InputError(
                f"no two of these methods were tested on the same lists ({titles}); "
                "evaluate them with the same data.sources and data.test"
            )
        for test in tests:
            if missing := [name for number, name in enumerate(names) if number not in test.entries]:
                warn(f"{', '.join(missing)}: not tested on {test.title}")
        tests = [test for test in tests if len(test.entries) > 1]

    tables = [
        {
            "test": test.title,
            "identity": test.identity,
            "candidates": test.kind,
            "methods": _rows(test, names, baseline),
        }
        for test in tests
    ]
    histories = collections.defaultdict(list)
    for name, of_method in zip(names, methods):
        trained = {run.results["scorer"]: run for run in of_method if _is_own_model(run.results)}
        for run in trained.values():
            histories[name].append(_history(run))
    document = {"format_version": FORMAT_VERSION, "baseline": baseline, "tests": tables}
    return MethodComparison(document, dict(histories))


def _tests(methods: list[list[_Run]]) -> list[_Test]:
    """Sorts what each run got by the lists on which it got it."""
    tests: dict[tuple[str, str], _Test] = {}
    for number, runs in enumerate(methods):
        for title, kind, entry in itertools.chain(*map(_entries, runs)):
            identity = entry.summary["identity"]
            test = tests.setdefault((identity, kind), _Test(title, identity, kind, {}))
            entries = test.entries.setdefault(number, [])
            # A run that is given twice, or as a copy, is no second seed.
            if all(other.run.results["scorer"] != entry.run.results["scorer"] for other in entries):
                entries.append(entry)
    return list(tests.values())


def _entries(run: _Run) -> Iterator[tuple[str, str, _Entry]]:
    """Yields the title, the kind of list and the entry of each test that a run took."""
    for results, _ in run.evaluations:
        for result in results["sets"].values():
            for kind, summary in result["lists"].items():
                title = _title(results["split"], result["description"], kind, summary)
                yield title, kind, _Entry(run, summary, len(results["seen_clips"] or []))


def _is_own_model(results: dict[str, Any]) -> bool:
    return bool(results["run"]) and not results["config"]["eval.scorer"]


def _history(run: _Run) -> History:
    """Reads a run's history, as far as it had come when it was evaluated."""
    history = read_history(run.evaluations[0].workdir)
    return [entry for entry in history if entry["step"] <= run.results["run"]["steps"]]


def _listed(paths: Any) -> list[files.PathLike]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def _title(split: str, description: str, kind: str, summary: dict[str, Any]) -> str:
    lists = f"{summary['lists']} lists" + (" of any length" if kind == "all" else f" of {kind}")
    return f"{description}: {lists}, from {summary['clips']} {split} clip" + "s" * (summary["clips"] != 1)


def _settings(results: dict[str, Any]) -> dict[str, str]:
    """Gives all that makes a method what it is, as text."""
    config = described(default_config()) | results["config"]  # earlier releases had fewer keys
    settings = {key: config[key] for key in _OF_SCORING}
    if config["eval.scorer"]:
        return {key: as_text(value) for key, value in settings.items()} | {"scorer code": results["scorer"]}
    unused = tuple(f"{name}." for name in MODELS if name != config["model"])
    for key, value in config.items():
        if not key.startswith(_NOT_OF_A_METHOD + unused) and not IDLE_KEYS.fullmatch(key):
            settings[key] = value
    run = results["run"] or {}
    settings |= {f"{key} code": digest for key, digest in run.get("code", {}).items()}
    settings["training data"] = files.short_hash(run.get("training_data") or results["scorer"])
    settings["stages"] = files.short_hash(run.get("stages"))
    return {key: as_text(value) for key, value in settings.items()}


def _differences(methods: list[dict[str, str]]) -> list[dict[str, str]]:
    """Keeps of each method's settings those in which it differs from another method that has them."""

    def differs(key: str) -> bool:
        is_open = key.startswith(("model_options.", "loss.options."))  # where lacking one is a difference too
        trained = [settings for settings in methods if key in settings or (is_open and "model" in settings)]
        return len({settings.get(key) for settings in trained}) > 1

    def is_explained(digest: str) -> bool:
        """Tells whether all methods with different digests also differ in a setting that says why."""
        by_setting = collections.defaultdict(set)
        for settings in methods:
            behind = tuple(
                value
                for key, value in settings.items()
                if key not in _DIGEST_OF and key.startswith((_DIGEST_OF[digest], "eval."))
            )
            by_setting[behind].add(settings.get(digest))
        return all(len(digests) == 1 for digests in by_setting.values())

    keys = {key for settings in methods for key in settings if differs(key)}
    keys -= {digest for digest in _DIGEST_OF if is_explained(digest)}
    return [
        {
            key: settings[key][-6:] if key in _DIGEST_OF else settings[key]
            for key in sorted(keys & settings.keys())
            if settings[key] or key != "eval.scorer"
        }
        for settings in methods
    ]


def _names(methods: list[list[_Run]]) -> list[str]:
    """Gives each method the shortest of its possible names that no other has."""
    choices = [_possible_names(runs) for runs in methods]
    names = []
    for runs, own in zip(methods, choices):
        taken = {name for other in choices if other is not own for name in other}
        names.append(next((name for name in own if name not in taken), runs[0].label))
    return names


def _possible_names(runs: list[_Run]) -> list[str]:
    """Gives the caller's name, or else ever longer ends of the runs' paths, without their seeds."""
    if runs[0].is_named:
        return [runs[0].label]
    paths = [str(files.resolve(run.label)).removesuffix("/results.json").split("/") for run in runs]
    names = []
    for depth in range(1, min(map(len, paths))):
        ends = ["/".join(parts[-depth:]) for parts in paths]
        shared = os.path.commonprefix(ends)  # noqa: RUF071
        names.append(shared if len(set(ends)) == 1 else _SEED_IN_A_NAME.sub("", shared))
    return list(filter(None, names))


def _baseline_name(baseline: str | None, names: list[str], methods: list[list[_Run]]) -> str:
    if baseline is None or baseline in names:
        return baseline or names[0]
    for name, runs in zip(names, methods):
        if any(not run.is_named and files.resolve(baseline) == files.resolve(run.label) for run in runs):
            return name
    raise InputError(
        f"the baseline must be one of {', '.join(names)}, not {baseline}{suggestion(str(baseline), names)}"
    )


def _rows(test: _Test, names: list[str], baseline: str) -> list[dict[str, Any]]:
    """Makes one test's row for each method that took it."""
    entries = test.entries
    counts = {
        number: mean_counts([entry.summary for entry in of_method]) for number, of_method in entries.items()
    }
    of_baseline = next((number for number in entries if names[number] == baseline), None)
    differences = _differences([_settings(of_method[0].run.results) for of_method in entries.values()])
    rows = []
    for (number, of_method), settings in zip(entries.items(), differences):
        accuracy, accuracy_deviation = _mean_and_deviation([entry.summary["accuracy"] for entry in of_method])
        s_diff, s_diff_deviation = _mean_and_deviation([entry.summary["s_diff"] for entry in of_method])
        gain = p_value = None
        if of_baseline is not None and number != of_baseline:
            gain, p_value = paired_test(counts[number], counts[of_baseline])
        rows.append(
            {
                "method": names[number],
                "settings": settings,
                "seeds": len(of_method),
                "lists": of_method[0].summary["lists"],
                "accuracy": accuracy,
                "accuracy_deviation": accuracy_deviation,
                "interval": interval(counts[number]),
                "s_diff": s_diff,
                "s_diff_deviation": s_diff_deviation,
                "gain": gain,
                "p_value": p_value,
                "seen_clips": max(entry.seen_clips for entry in of_method),
                "accuracies": [entry.summary["accuracy"] for entry in of_method],
                "runs": [(entry.run.results["run"] or {}).get("identity") for entry in of_method],
            }
        )
    return rows


def _mean_and_deviation(values: list[float]) -> tuple[float | None, float | None]:
    if None in values:
        return None, None
    return float(np.mean(values)), float(np.std(values, ddof=1)) if len(values) > 1 else None
