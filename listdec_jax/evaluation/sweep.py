"""The description of a sweep: which methods to run at what scale. `experiment/sweep.py` runs it."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ml_collections import ConfigDict

from listdec_jax.config.load import override
from listdec_jax.evaluation.papers.methods import METHODS, TESTS
from listdec_jax.evaluation.papers.tables import Row

_FLIPS_OF_TEST = {"zhang": "paper", "guichemerre": "random", "guichemerre_channel": "channel"}


class Run(NamedTuple):
    """One evaluation of one method on one set of lists."""

    training: str  # the folder that runs with the same weights share
    evaluation: str
    config: ConfigDict
    method: str


@dataclass
class Sweep:
    """Says which rows of the papers' tables `listdec sweep` fills, and at what scale.

    Attributes:
      base: The config of the CNN with DCTT and RCPL. Every method is a change to it.
      methods: The methods to run, in order, each with further changes by config key. A name is one of
        `METHODS`, or else a method of your own.
      seeds: A network is trained once with each.
      sets: The sets to test on; empty for all that the tables have.
      flips: The kinds of damage to test on.
      one_model: Whether one network serves intra and inter frames. The papers train one for each.
      intervals: Whether the tables also give counts and 95% intervals.
      intra: Changes for the networks of intra frames alone, which need fewer steps.
    """

    base: ConfigDict
    methods: dict[str, dict[str, Any]]
    seeds: tuple[int, ...] = (0, 1, 2)
    sets: tuple[str, ...] = ()
    flips: tuple[str, ...] = ("paper", "random", "channel")
    one_model: bool = False
    intervals: bool = False
    intra: dict[str, Any] = field(default_factory=dict)

    def runs(self, row: Row) -> Iterator[Run]:
        """Yields the runs behind a row of a table: one for each seed, or none if the row is left out."""
        method = row["method"]
        if method not in self.methods or _FLIPS_OF_TEST[row["test"]] not in self.flips:
            return
        if self.sets and row["set"] not in self.sets:
            return
        evaluation = f"{row['set']}_{row['test']}"
        one_model = self.one_model or "data.train.sets" in self.methods[method]
        trained_on = "both" if one_model else row["set"].split("_")[0]
        for seed in self.seeds:
            config = self._config(row, seed, trained_on)
            if config.eval.short_lists and row["candidates"] != "4":
                return
            if config.eval.scorer:  # nothing is trained, so one seed is all
                yield Run(method, evaluation, config, method)
                return
            yield Run(f"{method}/{trained_on}_seed{seed}", evaluation, config, method)

    def _config(self, row: Row, seed: int, trained_on: str) -> ConfigDict:
        config = copy.deepcopy(self.base)
        override(config, METHODS.get(row["method"], {}) | TESTS[row["test"]])
        if trained_on != "both":
            config.data.train.sets = (f"{trained_on}_qp37",)
        override(config, self.intra if trained_on == "intra" else {})
        override(config, self.methods[row["method"]] | {"seed": seed})
        config.data.test.update(sets=(row["set"],), also="")
        return config
