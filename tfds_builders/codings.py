"""Defines the datasets' TFDS configs: how frames are coded, and for some, from which corpus they come."""

import dataclasses

import tensorflow_datasets as tfds

from listdec_jax.config.check import SET_NAMES
from listdec_jax.config.defaults import ANY_SET, DECODED, LIST_SETS, PAPER_CROP
from listdec_jax.corpora.catalogue import CORPORA, PREFIX
from listdec_jax.errors import InputError
from tfds_builders.settings import Settings


@dataclasses.dataclass(eq=False)
class Coding(tfds.core.BuilderConfig):
    """Says which kind of frame is damaged, and at which QP it is coded.

    A config such as `inter_qp37` takes any clips. One such as `open_inter_qp37` fixes all of its content.
    One such as `mixed_qp27-37` has views from all over each clip, each of either kind, at one of the `qps`.
    """

    intra: bool = True
    qp: int = 37
    corpus: str = ""
    qps: tuple[int, ...] = ()

    @classmethod
    def named(cls, name: str) -> "Coding":
        """Makes the config whose name is KIND_qpQP, CORPUS_KIND_qpQP, mixed_qpQP-QP or "decoded"."""
        if name == DECODED:
            return cls(name=name, description="Lists that you have decoded.", intra=False, qp=-1)
        rest, _, qp = name.rpartition("_qp")
        corpus, _, kind = rest.rpartition("_")
        if corpus not in (("",) if kind == "mixed" else ("", *CORPORA)) or not ANY_SET.fullmatch(
            f"{kind}_qp{qp}"
        ):
            raise InputError(f"a set is {SET_NAMES}, or {DECODED}, and not {name}")
        if kind == "mixed":
            low, high = sorted(map(int, qp.split("-")))
            return cls(
                name=name, description=f"Damaged views at QP {qp}.", qp=-1, qps=tuple(range(low, high + 1))
            )
        origin = f", from {PREFIX}{corpus}" if corpus else ""
        return cls(
            name=name,
            description=f"Damaged {kind} frames at QP {qp}{origin}.",
            intra=kind == "intra",
            qp=int(qp),
            corpus=corpus,
        )

    def fixed_recipe(
        self, sources: str | None, settings: Settings | None, starts: int
    ) -> tuple[str, Settings]:
        """Returns the sources and settings of a corpus's config, with `starts` lists from each clip.

        It refuses a caller's `sources` and `settings` that do more than skip clips.
        """
        skip = settings.skip if settings else ()
        other_sources = sources not in (None, PREFIX + self.corpus)
        other_settings = settings not in (None, Settings(skip=skip))
        if other_sources or other_settings:
            plain_name = self.name.removeprefix(f"{self.corpus}_")
            raise InputError(
                f"the name {self.name} fixes its clips and settings, of which only skip may be given; "
                f'for others, use {plain_name} with sources="{PREFIX}{self.corpus}" or your own'
            )
        paper = Settings(crop=PAPER_CROP, centre=True, fresh_starts=True, lists_per_clip=starts, skip=skip)
        return PREFIX + self.corpus, paper


def all_codings() -> list[Coding]:
    """Returns the configs for any clips, and then those of each corpus. The first is TFDS's default.

    A builder also takes the name of any other QP.
    """
    corpus_names = [f"{corpus}_{name}" for corpus in CORPORA for name in LIST_SETS]
    return [Coding.named(name) for name in (*LIST_SETS, *corpus_names, DECODED)]
