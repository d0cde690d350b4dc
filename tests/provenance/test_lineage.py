"""Which of a model's clips count as seen."""

from listdec_jax.provenance import lineage
from listdec_jax.weights.shipped import SHIPPED


def test_only_a_runs_own_validation_clips_may_be_tested_without_a_word():
    shipped = lineage.of_model(SHIPPED["maniqa-cpu"])
    name, clip = next(iter(shipped["validation"].items()))
    tested = {"validation": {"mine": {"digest": clip["digest"], "thumbnails": []}}}
    named = [{"tested": "mine", "trained_on": name}]
    assert lineage.seen_clips(shipped, tested, is_own_run=True) == []
    assert lineage.seen_clips(shipped, tested, is_own_run=False) == named
    assert (
        lineage.seen_clips(lineage.inherited_from([SHIPPED["maniqa-cpu"]]), tested, is_own_run=True) == named
    )
