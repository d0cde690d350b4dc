"""The datasets' TFDS configs: how frames are coded, and for some, from which corpus they come."""

import dataclasses

import tensorflow_datasets as tfds

from listdec_jax.config.defaults import LIST_SETS, PAPER_CROP
from listdec_jax.corpora.catalogue import CORPORA, PREFIX
from listdec_jax.errors import InputError
from tfds_builders.settings import Settings


@dataclasses.dataclass(eq=False)
class Coding(tfds.core.BuilderConfig):
    """A config such as `inter_qp37`, for any clips, or `open_inter_qp37`, whose name fixes its content."""

    intra: bool = True
    qp: int = 37
    corpus: str = ""

    @classmethod
    def named(cls, name: str) -> "Coding":
        *corpus, kind, qp = name.split("_")
        origin = f", from {PREFIX}{corpus[0]}" if corpus else ""
        return cls(
            name=name,
            description=f"Damaged {kind} frames at QP {qp[2:]}{origin}.",
            intra=kind == "intra",
            qp=int(qp[2:]),
            corpus="".join(corpus),
        )

    def fixed_recipe(
        self, sources: str | None, settings: Settings | None, starts: int
    ) -> tuple[str, Settings]:
        """Gives the sources and settings of a corpus's config. The caller may only skip clips."""
        skip = settings.skip if settings else ()
        if sources not in (None, PREFIX + self.corpus) or settings not in (None, Settings(skip=skip)):
            plain = self.name.removeprefix(f"{self.corpus}_")
            raise InputError(
                f"the name {self.name} fixes its clips and settings, of which only skip may be given; "
                f'for others, use {plain} with sources="{PREFIX}{self.corpus}" or your own'
            )
        paper = Settings(crop=PAPER_CROP, centre=True, fresh_starts=True, lists_per_clip=starts, skip=skip)
        return PREFIX + self.corpus, paper


def all_codings() -> list[Coding]:
    of_corpora = (f"{corpus}_{name}" for corpus in CORPORA for name in LIST_SETS)
    return [Coding.named(name) for name in (*LIST_SETS, *of_corpora)]
