"""Tests the worker processes, and the parts from which a build resumes."""

import pickle

from etils.epath import gpath

from listdec_jax.video.clip import Clip
from listdec_jax.video.samples import sample_clip
from tests.support import finished
from tfds_builders import Settings
from tfds_builders.hevc_candidate_lists.examples import examples
from tfds_builders.parallel import OnCpu, generate_in_parallel
from tfds_builders.simulate import Job


def test_a_worker_leaves_the_accelerator_alone(python, tmp_path):
    """The worker is told to use a GPU that is not there, and so would fail if it reached for one."""
    job = Job(Clip("clip", sample_clip("carphone_pristine")), True, 37, Settings(crop="64x64"))
    (tmp_path / "task").write_bytes(pickle.dumps((OnCpu(examples), job)))
    script = (
        "import pickle, sys; work, job = pickle.load(open(sys.argv[1], 'rb')); print(len(list(work(job))))"
    )
    assert finished(python("-c", script, tmp_path / "task", JAX_PLATFORMS="cuda")) == "1\n"


def test_a_stopped_build_does_not_trust_a_part_that_was_cut(tmp_path):
    (tmp_path / "0").write_bytes(pickle.dumps(("stale", {})))
    (tmp_path / "1").write_bytes(b"")
    examples = generate_in_parallel(lambda job: [(job, {})], ["a", "b"], gpath.PosixGPath(tmp_path), "parts")
    assert [key for key, _ in examples] == ["a", "b"]
