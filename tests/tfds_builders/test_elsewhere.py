"""Builds that involve other machines: a bucket, and Beam's workers."""

import os
import pickle

import pytest
import tensorflow_datasets as tfds
from etils.epath import backend, gpath

from listdec_jax.video.clip import Clip
from listdec_jax.video.samples import sample_clip
from tests.support import finished
from tfds_builders import HevcCandidateLists, Settings
from tfds_builders.parallel import OnCpu, generate_in_parallel
from tfds_builders.simulate import Job


@pytest.fixture
def bucket(monkeypatch, tmp_path):
    """A folder that `epath` takes for gs://bucket."""
    (folder := tmp_path / "bucket").mkdir()

    def local(value):
        is_a_path = isinstance(value, str | os.PathLike)
        return os.fspath(value).replace("gs://bucket", str(folder)) if is_a_path else value

    class Bucket:
        def __getattr__(self, name):
            return lambda *given, **options: getattr(backend.os_backend, name)(*map(local, given), **options)

    monkeypatch.setitem(gpath._PREFIX_TO_BACKEND, "gs", Bucket())
    monkeypatch.setattr(gpath, "_is_tf_installed", lambda: False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return folder


def test_a_dataset_for_a_bucket_is_built_locally_and_copied(clips, bucket, tmp_path):
    options = {"sources": clips, "settings": Settings(splits=("validation",))}
    builder = HevcCandidateLists(config="intra_qp37", data_dir="gs://bucket/data", **options)
    builder.download_and_prepare()
    assert builder.is_prepared() and builder.info.splits["validation"].num_examples == 1
    copied = tfds.builder_from_directory(bucket / "data/hevc_candidate_lists/intra_qp37/1.0.0")
    assert [example["source"] for example in copied.as_data_source("validation")] == [b"validation/d.y4m"]
    assert not list((tmp_path / "cache").rglob("*array_record*"))
    HevcCandidateLists(config="intra_qp37", data_dir="gs://bucket/data", **options).download_and_prepare()


def test_a_worker_leaves_the_accelerator_alone(python, tmp_path):
    """The worker is told to use a GPU that is not there, and so would fail if it reached for one."""
    job = Job(Clip("clip", sample_clip("carphone_pristine")), True, 37, Settings(crop="64x64"))
    (tmp_path / "task").write_bytes(pickle.dumps((OnCpu(HevcCandidateLists.generate), job)))
    script = (
        "import pickle, sys; work, job = pickle.load(open(sys.argv[1], 'rb')); print(len(list(work(job))))"
    )
    assert finished(python("-c", script, tmp_path / "task", JAX_PLATFORMS="cuda")) == "1\n"


def test_a_stopped_build_does_not_trust_a_part_that_was_cut(tmp_path):
    (tmp_path / "0").write_bytes(pickle.dumps(("stale", {})))
    (tmp_path / "1").write_bytes(b"")
    examples = generate_in_parallel(lambda job: [(job, {})], ["a", "b"], gpath.PosixGPath(tmp_path), "parts")
    assert [key for key, _ in examples] == ["a", "b"]
