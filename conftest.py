"""The fixtures that the tests of listdec_jax and of tfds_builders share."""

import gc
import http.server
import itertools
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import pytest

import listdec_jax as ld
from listdec_jax.video.encode import encode
from listdec_jax.video.samples import sample_clip
from tests.support import tiny_config, write_y4m

ROOT = Path(__file__).parent

gc.set_threshold(100_000)  # tracing makes millions of small objects, which Python would sweep again and again

# Many tests compile the same steps, some in processes of their own. They share a cache of their own.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _compiled = tempfile.TemporaryDirectory()
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _compiled.name
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.2"


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party clips and streams. A test that needs it skips if it is absent."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("needs third-party clips and streams in ../shared, which are not ours to distribute")
    return folder


@pytest.fixture(scope="session")
def frames():
    """60 frames of real 176x144 video."""
    return list(itertools.islice(ld.read_frames(sample_clip("carphone_pristine")), 60))


@pytest.fixture(scope="session")
def pictures(frames):
    """The first 30 `frames` in HEVC, each as a list of NAL units."""
    return list(encode(frames[:30], qp=27))


@pytest.fixture(scope="session")
def clips(tmp_path_factory):
    """Six short real clips, in split folders."""
    folder = tmp_path_factory.mktemp("clips")
    bikes = list(itertools.islice(ld.read_frames(sample_clip("bikes")), 200))
    first_frames = {
        "train/a": 35,
        "train/b": 85,
        "train/c": 145,
        "validation/d": 100,
        "test/e": 190,
        "test/<b>&é f": 50,  # a name that the report must escape
    }
    for name, first in first_frames.items():
        cropped = [frame.crop(64, 192, 144, 200) for frame in bikes[first : first + 3]]
        write_y4m(folder / f"{name}.y4m", cropped)
    return folder


@pytest.fixture(scope="session")
def data_dir(tmp_path_factory):
    """One folder for all tests' datasets, so that each is built once."""
    return tmp_path_factory.mktemp("data")


@pytest.fixture
def config(clips, data_dir):
    return tiny_config(clips, data_dir)


@pytest.fixture(scope="session")
def workdir(clips, data_dir, tmp_path_factory):
    """A finished run of the whole job."""
    folder = tmp_path_factory.mktemp("run")
    ld.train_and_evaluate(tiny_config(clips, data_dir, steps=150), folder)
    return folder


@pytest.fixture(scope="session")
def python():
    """Starts Python in a process of its own, with this many simulated `devices` and these variables."""

    def start(*arguments, devices=1, **env):
        flags = {"XLA_FLAGS": f"--xla_force_host_platform_device_count={devices}", "PYTHONPATH": str(ROOT)}
        return subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            env=os.environ | flags | env,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return start


@pytest.fixture
def unoptimised():
    """Compiles without LLVM's optimisations, and gives the variables that make another process do so.

    That halves the time of a test whose tiny network has thousands of kernels. It moves the last bits.
    """
    import jax

    jax.config.update("jax_disable_most_optimizations", True)
    yield {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    jax.config.update("jax_disable_most_optimizations", False)
    jax.clear_caches()


@pytest.fixture
def listdec(capsys):
    """Runs the command line; returns its status, standard output and standard error."""
    from listdec_jax.main import main

    def run(*arguments):
        capsys.readouterr()
        return main(list(map(str, arguments))), *capsys.readouterr()

    return run


@pytest.fixture
def refused(listdec):
    """Checks that a command exits 2 with one line, and returns that line."""

    def run(*arguments):
        status, out, err = listdec(*arguments)
        assert (status, out, err.count("\n")) == (2, "", 1), err
        return err

    return run


@pytest.fixture
def serve():
    """Starts a server on loopback with this handler class, and returns its address."""
    servers = []

    def start(handler):
        handler.log_message = lambda *_: None
        server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler)
        servers.append(server)
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.02}, daemon=True).start()
        return f"http://127.0.0.1:{server.server_port}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()
