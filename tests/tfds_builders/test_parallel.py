"""Tests the worker processes, and the parts from which a build resumes."""

import io
import pickle
import zipfile

import msgpack
import numpy as np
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


def test_a_stopped_build_keeps_whole_parts_and_runs_nothing_that_it_finds(tmp_path):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    def built(mark):
        features = {"mark": mark, "grid": np.eye(20, dtype=np.float32), "members": [{"png": b"\0"}]}
        found = generate_in_parallel(lambda job: [(job, features)], list("abcde"), parts, "parts", "")
        return dict(found)

    parts = gpath.PosixGPath(tmp_path / "parts")
    np.testing.assert_array_equal(built("old")["a"]["grid"], np.eye(20, dtype=np.float32), strict=True)
    _, cut, zeroed, pickled, within = sorted(parts.iterdir())
    whole = cut.read_bytes()
    cut.write_bytes(whole[:-30])
    zeroed.write_bytes(whole[:300] + bytes(500) + whole[800:])
    for path in (pickled, parts / "3"):  # the second is its name up to release 0.4
        path.write_bytes(pickle.dumps(Touch()) + pickle.dumps(None))
    np.save(buffer := io.BytesIO(), np.array([Touch()]))
    with zipfile.ZipFile(within, "w") as archive:
        archive.writestr("0", msgpack.packb(["e", msgpack.ExtType(0, buffer.getvalue())]))
    assert [features["mark"] for features in built("new").values()] == ["old", *4 * ["new"]]
    assert not (tmp_path / "ran").exists()
