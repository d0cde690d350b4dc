"""Tests the corpora's tables and names."""

import collections

from listdec_jax.corpora.catalogue import corpus_clips


def test_the_tables_hold_the_documented_corpora():
    clips = corpus_clips("corpus:open")
    assert collections.Counter(clip.split for clip in clips) == {"train": 36, "validation": 8, "test": 28}
    assert round(sum(clip.size for clip in clips) / 1e6) == 145 and sum(clip.halved for clip in clips) == 4
    assert len({clip.sha256 for clip in clips}) == len({clip.name for clip in clips}) == 72
    assert len(corpus_clips("xiph")) == 21 and all(clip.terms for clip in clips + corpus_clips("xiph"))


def test_a_wrong_name_is_refused(refused):
    assert "must be one of open, xiph" in refused("corpus", "closed")
    assert "did you mean akiyo" in refused("corpus", "open", "--list", "--skip", "akyio")
