"""Merges evaluated runs into methods, and compares those that were tested on the same lists."""

import collections
import itertools
import json
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from listdec_jax.errors import InputError, suggestion
from listdec_jax.evaluation.compare.output import MethodComparison
from listdec_jax.evaluation.metrics import gain_interval, interval, mean_counts, paired_test
from listdec_jax.evaluation.results import Kept, current_results
from listdec_jax.output.progress import warn
from listdec_jax.provenance.evaluation import have_one_scorer, is_of_own_model
from listdec_jax.provenance.methods import differences, method_of, seed_of
from listdec_jax.storage import files
from listdec_jax.training.workdir.recovery import read_history
from listdec_jax.training.workdir.saving import History

Runs = Sequence[files.PathLike] | Mapping[str, files.PathLike | Sequence[files.PathLike]]

FORMAT_VERSION = 1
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
            [_Run(str(path), False, current_results(path)) for path in _listed(runs)], baseline
        )
    named = [
        _Run(name, True, current_results(path)) for name, paths in runs.items() for path in _listed(paths)
    ]
    return _compare_runs(named, baseline)


def compare_evaluations(
    evaluations: Sequence[tuple[str, Kept]], baseline: str | None = None, paths: Collection[str] = ()
) -> MethodComparison:
    """Compares exactly these evaluations. Each comes with its method's name, or else with one of `paths`."""
    runs = [_Run(label, label not in paths, [kept]) for label, kept in evaluations]
    return _compare_runs(runs, baseline, need_shared_lists=False)


def _compare_runs(runs: list[_Run], baseline: str | None, need_shared_lists: bool = True) -> MethodComparison:
    if not runs:
        raise InputError("there is no run to compare")
    by_settings = collections.defaultdict(list)
    for run in runs:
        by_settings[json.dumps([run.is_named and run.label, method_of(run.results)], sort_keys=True)].append(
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
        by_seed: dict[Any, _Run] = {}
        for run in filter(lambda run: is_of_own_model(run.results), of_method):
            first = by_seed.setdefault(seed_of(run.results), run)
            if first is run:
                histories[name].append(_history(run))
            elif not have_one_scorer(first.results, run.results):
                warn(f"{run.label} has the settings and the seed of {first.label}, so only that one counts")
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
            if all(seed_of(other.run.results) != seed_of(entry.run.results) for other in entries):
                entries.append(entry)
    return list(tests.values())


def _entries(run: _Run) -> Iterator[tuple[str, str, _Entry]]:
    """Yields the title, the kind of list and the entry of each test that a run took."""
    for results, _ in run.evaluations:
        for result in results["sets"].values():
            for kind, summary in result["lists"].items():
                title = _title(results["split"], result["description"], kind, summary)
                yield title, kind, _Entry(run, summary, len(results["seen_clips"] or []))


def _history(run: _Run) -> History:
    """Reads a run's history, as far as it had come when it was evaluated."""
    history = read_history(run.evaluations[0].workdir)
    return [entry for entry in history if entry["step"] <= run.results["run"]["steps"]]


def _listed(paths: Any) -> list[files.PathLike]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def _title(split: str, description: str, kind: str, summary: dict[str, Any]) -> str:
    lists = f"{summary['lists']} lists" + (" of any length" if kind == "all" else f" of {kind}")
    return f"{description}: {lists}, from {summary['clips']} {split} clip" + "s" * (summary["clips"] != 1)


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
    if len(in_that_folder := [name for name in names if name.startswith(f"{baseline}/")]) == 1:
        return in_that_folder[0]  # as a sweep's method is named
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
    differing = differences([method_of(of_method[0].run.results) for of_method in entries.values()])
    rows = []
    for (number, of_method), settings in zip(entries.items(), differing):
        accuracy, accuracy_deviation = _mean_and_deviation([entry.summary["accuracy"] for entry in of_method])
        s_diff, s_diff_deviation = _mean_and_deviation([entry.summary["s_diff"] for entry in of_method])
        gain = p_value = spread = None
        if of_baseline is not None and number != of_baseline:
            gain, p_value = paired_test(counts[number], counts[of_baseline])
            spread = gain_interval(counts[number], counts[of_baseline])
        ends, detectable = spread or (None, None)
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
                "gain_interval": ends,
                "detectable_gain": detectable,
                "p_value": p_value,
                "seen_clips": max(entry.seen_clips for entry in of_method),
                "accuracies": [entry.summary["accuracy"] for entry in of_method],
                "runs": [(entry.run.results["run"] or {}).get("identity") for entry in of_method],
                **_mean_of([entry.summary.get("more", {}) for entry in of_method]),
            }
        )
    return rows


def _mean_of(figures: list[Any]) -> Any:
    """Averages the numbers in several seeds' documents of one form. All else is the first seed's."""
    first = figures[0]
    if isinstance(first, dict):
        return {key: _mean_of([of_seed[key] for of_seed in figures]) for key in first}
    return float(np.mean(figures)) if isinstance(first, float) else first


def _mean_and_deviation(values: list[float]) -> tuple[float | None, float | None]:
    if None in values:
        return None, None
    return float(np.mean(values)), float(np.std(values, ddof=1)) if len(values) > 1 else None
