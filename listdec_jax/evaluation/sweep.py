"""The description of a sweep: which methods to run, with which seeds, on which tests.

`experiment/sweep.py` runs it.
"""

import copy
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ml_collections import ConfigDict

from listdec_jax.config.defaults import default_config
from listdec_jax.config.load import override
from listdec_jax.errors import InputError, suggestion
from listdec_jax.evaluation.papers.methods import FLIPS_OF_TEST, METHODS, TESTS, Changes
from listdec_jax.evaluation.papers.tables import published_tables


class Run(NamedTuple):
    """One evaluation of one method on one set of lists."""

    method: str
    folder: str  # the workdir, which the runs with the same weights share
    config: ConfigDict


@dataclass
class Sweep:
    """Says what `listdec sweep` runs: each method, with each seed, on each set under each kind of damage.

    Attributes:
      base: The config that every method changes.
      methods: By name, each method's changes by config key. A name in `METHODS` brings that method's own.
      seeds: A network is trained once with each, unless its method sets a `seed` of its own.
      sets: The sets to test on; empty for those of `base`.
      flips: The kinds of damage to test on; empty for that of `base`.
      one_model: Whether one network serves intra and inter frames. If not, and if no `data.train.sets` are
        given, each kind of frame gets a network of its own, which is trained at QP 37, as in the papers.
      intervals: Whether the papers' tables also give counts and 95% intervals.
      intra: Changes for such networks of intra frames, which need fewer steps.
      papers: Whether each method takes the tests that the papers' tables have for it, among which `sets` and
        `flips` then only choose. By default it does if all methods are published ones, and no test is named.
    """

    base: ConfigDict
    methods: dict[str, Changes]
    seeds: tuple[int, ...] = (0, 1, 2)
    sets: tuple[str, ...] = ()
    flips: tuple[Any, ...] = ()
    one_model: bool = False
    intervals: bool = False
    intra: Changes = field(default_factory=dict)
    papers: bool | None = None

    def check(self) -> None:
        """Refuses fields of the wrong form."""
        for name in ("seeds", "sets", "flips"):
            if not isinstance(getattr(self, name), tuple | list | range):
                raise InputError(f"a sweep's {name} must be a tuple, such as ({getattr(self, name)!r},)")
        if not isinstance(self.base, ConfigDict):
            raise InputError("a sweep's base must be a config, as from load_config")
        is_mapping = isinstance(self.methods, Mapping) and all(isinstance(name, str) for name in self.methods)
        if not is_mapping or not all(isinstance(c, Mapping) for c in (self.intra, *self.methods.values())):
            raise InputError('a sweep\'s methods must be changes by name, such as {"plain": {"dctt": False}}')
        if not self.methods or not self.seeds:
            raise InputError(
                f"this sweep would run nothing: it has no {'seeds' if self.methods else 'methods'}"
            )

    def runs(self) -> list[Run]:
        """Lists the runs, in the order of the methods. Refuses a sweep in which a method has none."""
        self.check()
        runs = []
        for method in self.methods:
            self._check_name(method)
            tests = list(self._papers_tests(method) if self._follows_papers() else self._named_tests(method))
            if not tests:
                raise InputError(
                    f"this sweep would run nothing for {method}: no published table has it with these "
                    "sets and flips; Sweep(papers=False) tests on what is named"
                )
            runs += [run for test in tests for run in self._runs_of(method, test)]
        return runs

    def _check_name(self, method: str) -> None:
        if not re.fullmatch(r"\w[\w .+=-]*", method):
            raise InputError(
                f"a method's name becomes a folder's, so it must be a plain one, and not {method!r}"
            )
        if method not in METHODS and not self.methods[method] and (hint := suggestion(method, METHODS, 0.85)):
            raise InputError(f"unknown method {method}, which changes nothing{hint}")

    def _follows_papers(self) -> bool:
        if self.papers is not None:
            return self.papers
        default = default_config().data.test
        names_a_test = any(
            getattr(self, key) or self.base.data.test[key] != default[key] or f"data.test.{key}" in changes
            for key in ("sets", "flips")
            for changes in self.methods.values()
        )
        return self.methods.keys() <= METHODS.keys() and not names_a_test

    def _papers_tests(self, method: str) -> Iterator[Changes]:
        own_methods = [name for name in self.methods if name not in METHODS]
        rows = (
            row for rows in published_tables(own_methods).values() for row in rows if row["method"] == method
        )
        for set_name, test in dict.fromkeys((row["set"], row["test"]) for row in rows):
            if set_name in (self.sets or [set_name]) and FLIPS_OF_TEST[test] in (
                self.flips or FLIPS_OF_TEST.values()
            ):
                yield TESTS[test] | {"data.test.sets": (set_name,), "data.test.also": ""}

    def _named_tests(self, method: str) -> Iterator[Changes]:
        """Yields the sweep's sets and flips. A method that has its own keeps those."""
        changes = self.methods[method]
        test = self._changed(changes).data.test
        for set_name in test.sets if "data.test.sets" in changes else self.sets or test.sets:
            for flips in [test.flips] if "data.test.flips" in changes else self.flips or [test.flips]:
                yield {"data.test.sets": (set_name,), "data.test.flips": flips}

    def _runs_of(self, method: str, test: Changes) -> Iterator[Run]:
        published, changes = METHODS.get(method, {}), self.methods[method]
        config = self._changed(published, test, changes, {"data.test.sets": test["data.test.sets"]})
        if config.eval.scorer:  # nothing is trained, so one seed is all
            yield Run(method, method, config)
            return
        kind = config.data.test.sets[0].partition("_")[0]
        names_its_sets = (
            "data.train.sets" in changes or config.data.train.sets != default_config().data.train.sets
        )
        if not (self.one_model or names_its_sets) and kind in ("intra", "inter"):
            config.data.train.sets = (f"{kind}_qp37",)
        kinds = {name.partition("_")[0] for name in config.data.train.sets}
        kind = kinds.pop() if len(kinds) == 1 and not self.one_model else "both"
        if kind == "intra":
            override(config, {key: value for key, value in self.intra.items() if key not in changes})
        for seed in [config.seed] if "seed" in changes else self.seeds:
            seeded = copy.deepcopy(config)
            seeded.seed = seed
            yield Run(method, f"{method}/{kind}_seed{seed}", seeded)

    def _changed(self, *changes: Changes) -> ConfigDict:
        config = copy.deepcopy(self.base)
        for change in changes:
            override(config, change)
        return config
