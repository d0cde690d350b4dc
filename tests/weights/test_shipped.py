"""The clips that shipped scorers have seen, and the shipped MANIQA, which needs a backbone from the Hub."""

import json

import numpy as np
import pytest
from etils import epath
from PIL import Image

import listdec_jax as ld
from listdec_jax.corpora.catalogue import corpus_clips
from listdec_jax.provenance import lineage
from listdec_jax.training.tasks import make_task
from listdec_jax.video.likeness import thumbnail
from listdec_jax.weights.saved import load_model
from listdec_jax.weights.shipped import SHIPPED
from tests.support import finished, flipped, stream_of


def named_by(scorer, clips):
    """Gives the names of the clips that a shipped scorer has seen, each with the name of its twin."""
    seen = lineage.seen_clips(lineage.of_model(epath.Path(SHIPPED[scorer])), {"test": clips})
    return {clip["tested"]: clip["trained_on"] for clip in seen}


@pytest.mark.slow
def test_an_evaluation_on_the_sample_clips_names_bikes(python, tmp_path):
    quick = "--config.data.test.sets=intra_qp37", "--config.data.test.flips=0.5", "--config.data.crop=64x64"
    command = "eval", "--config=quickstart", "--config.eval.scorer=compact-v1", f"--workdir={tmp_path}"
    results = json.loads(finished(python("-m", "listdec_jax.main", *command, *quick, "--json")))
    assert results["seen_clips"] == [{"tested": "bikes@76", "trained_on": "bikes_b"}]


@pytest.mark.parametrize("scorer", SHIPPED)
def test_a_scorer_knows_its_clips_of_the_corpus_by_their_digests(scorer):
    corpus = corpus_clips("corpus:open", ())
    seen = named_by(scorer, {clip.name: {"digest": clip.sha256, "thumbnails": []} for clip in corpus})
    assert seen.items() <= {(clip.name, clip.name) for clip in corpus if clip.split != "test"}
    assert len(seen) == (44 if scorer.startswith(("maniqa", "referee")) else 34)


@pytest.mark.slow
def test_the_scorers_know_the_copies_that_they_were_trained_on_and_no_test_clip(shared):
    videos = sorted(shared.glob("video/*/*.mkv"))
    clips = {
        path.stem: {"digest": "", "thumbnails": [thumbnail(next(ld.read_frames(path)))]} for path in videos
    }
    trained = {path.stem: path.stem for path in videos if path.parent.name != "test"}
    for scorer in ("default", "compact-v1", "paper-cnn"):
        assert named_by(scorer, clips) == trained
    in_corpus = {clip.name for clip in corpus_clips("corpus:open", ())}
    assert named_by("maniqa-cpu", clips) == {name: name for name in trained.keys() & in_corpus}


def test_maniqa_is_small_and_says_what_it_needs(refused, frames, tmp_path, monkeypatch):
    assert sum(file.stat().st_size for file in SHIPPED["maniqa-cpu"].iterdir()) < 8e6
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "empty"))
    Image.fromarray(ld.to_rgb(frames[0])).save(tmp_path / "a.png")
    error = refused("rank", tmp_path / "a.png", "--model=maniqa-cpu")
    assert "google/vit-base-patch16-224" in error and "--download" in error


@pytest.mark.slow
def test_maniqa_chooses_the_intact_frame_and_starts_a_training(pictures):
    versions = [*(flipped(pictures[0], position) for position in (0.2, 0.3, 0.5)), pictures[0]]
    scorer = ld.load_scorer("maniqa-cpu", download=True)
    assert scorer.score([ld.decode_frame(stream_of([version]), 0) for version in versions]).argmax() == 3

    config = ld.load_config("maniqa_cpu", {"train.init": "maniqa-cpu"})
    start = make_task(config).initial_params(config)
    _, shipped = load_model(SHIPPED["maniqa-cpu"])
    assert np.array_equal(start["head"]["score_out"]["kernel"], shipped["head"]["score_out"]["kernel"])
