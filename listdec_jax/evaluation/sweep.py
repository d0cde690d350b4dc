"""A sweep: which methods to run at what scale, and the run that each row of a table needs."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ml_collections import ConfigDict

from listdec_jax.config.load import override
from listdec_jax.evaluation.comparison import Row
from listdec_jax.evaluation.methods import METHODS


class Run(NamedTuple):
    training: str  # the folder that runs with the same weights share
    evaluation: str
    config: ConfigDict


@dataclass
class Sweep:
    base: ConfigDict  # of the CNN with DCTT and RCPL
    methods: dict[str, dict[str, Any]]  # those of `METHODS` to run, or the user's own, each with its changes
    seeds: tuple[int, ...] = (0, 1, 2)
    sets: tuple[str, ...] = ()  # test only these; empty for all
    flips: tuple[str, ...] = ("paper", "random", "channel")
    one_model: bool = False  # for intra and inter frames; the papers train one for each

    def runs(self, row: Row) -> Iterator[Run]:
        method, kind = row["method"], row["set"].split("_")[0]
        in_scope = row["flips"] in self.flips and row["set"] in (self.sets or [row["set"]])
        too_long = self.base.eval.short_lists and row["candidates"] != "4"
        if method not in self.methods or not in_scope or too_long:
            return
        for seed in self.seeds:
            config = copy.deepcopy(self.base)
            override(config, METHODS.get(method, {}) | self.methods[method] | {"seed": seed})
            config.data.test.update(sets=(row["set"],), flips=row["flips"], also="")
            if row["flips"] != "paper":
                config.data.test.candidates = 4
            if config.eval.scorer:
                yield Run(method, f"{row['set']}_{row['flips']}", config)
                return
            if not self.one_model:
                config.data.train.sets = (f"{kind}_qp37",)
            yield Run(
                f"{method}/{'both' if self.one_model else kind}_seed{seed}",
                f"{row['set']}_{row['flips']}",
                config,
            )
