"""Tests a build whose folder is in a bucket."""

import os

import pytest
import tensorflow_datasets as tfds
from etils.epath import backend, gpath

from tfds_builders import HevcCandidateLists, Settings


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
