"""Runs that span processes: several hosts, another library stack, a kill, a full disk."""

import json
import os
import socket
import subprocess
import time

import pytest

from listdec_jax.commands.stages import _join_hosts
from listdec_jax.experiment.job import build, train
from tests.support import finished, flags


def losses(workdir):
    return [entry["train/loss"] for entry in json.loads((workdir / "history.json").read_text())]


def wait_for(condition, *processes):
    while not condition():
        assert all(process.poll() is None for process in processes), [p.communicate() for p in processes]
        time.sleep(0.01)


# Records which lists a host reads, and keeps the collectives on the loopback interface.
HOST = """
import functools, sys
from jax._src.lib import _jax
_jax.make_gloo_tcp_collectives = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
from listdec_jax import main
from listdec_jax.data import lists
read, plain = [], lists.Lists.__getitem__
lists.Lists.__getitem__ = lambda self, i: read.append((self.key.split("/")[-1], i)) or plain(self, i)
status = main.main(sys.argv[1:])
print(sorted({i for split, i in read if split == "test"}))
sys.exit(status)
"""


@pytest.mark.slow
def test_two_hosts_killed_and_resumed_give_the_one_process_result(config, workdir, python, tmp_path):
    config.train.update(steps=150, checkpoint_every=50)

    def start():
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        return [
            python("-c", HOST, *flags(config), f"--workdir={tmp_path}", f"--distributed={address},2,{i}")
            for i in (0, 1)
        ]

    hosts = start()
    wait_for((tmp_path / "checkpoints" / "latest" / "50").exists, *hosts)
    for host in reversed(hosts):
        host.kill()
        host.communicate()
    assert len(losses(tmp_path)) < len(losses(workdir))

    read = [finished(host).splitlines()[-1] for host in start()]
    assert read[1] == "[1, 3]"  # the first host also reads lists for the report
    assert losses(tmp_path)[:30] == pytest.approx(losses(workdir)[:30], rel=1e-2)
    together, alone = (
        json.loads((w / "results.json").read_text())["sets"]["intra_qp37"] for w in (tmp_path, workdir)
    )
    assert together["lists"]["4"] == alone["lists"]["4"] and together["plcc"] == pytest.approx(
        alone["plcc"], abs=0.02
    )


@pytest.mark.slow
@pytest.mark.skipif(
    "OTHER_PYTHON" not in os.environ, reason="needs OTHER_PYTHON, with other library versions"
)
def test_what_another_stack_saves_resumes_here_and_back(config, workdir, tmp_path):
    config.data.dir = str(tmp_path / "data")

    def other_stack(steps):
        config.train.steps = steps
        command = [
            os.environ["OTHER_PYTHON"],
            "-m",
            "listdec_jax.main",
            "train",
            *flags(config),
            f"--workdir={tmp_path}",
        ]
        subprocess.run(command, check=True)

    other_stack(4)
    config.train.steps = 8
    train(config, tmp_path)
    other_stack(12)
    assert losses(tmp_path) == pytest.approx(losses(workdir)[:6], rel=1e-2)


def test_a_killed_build_resumes_with_the_clips_it_had_done(config, python, tmp_path):
    config.data.dir, config.data.test.sets = "", ("intra_qp37",)
    process = python("-m", "listdec_jax.main", "build", *flags(config), f"--workdir={tmp_path}")
    wait_for(lambda: list(tmp_path.glob("data/*/*/*/.parts*/train/0")), process)
    process.kill()
    process.wait()
    assert not list(tmp_path.glob("data/*/*/*/1.0.0"))
    folders = build(config, tmp_path)
    assert [os.listdir(os.path.dirname(folder)) for folder in folders] == 2 * [["1.0.0"]]


@pytest.mark.slow
def test_a_checkpoint_that_does_not_fit_on_the_disk_leaves_the_last_one(config, workdir, python, tmp_path):
    train(config, tmp_path)
    config.train.steps = 12
    limited = (
        "import resource, sys; from listdec_jax.main import main;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)); sys.exit(main())"
    )
    process = python("-c", limited, "train", *flags(config), f"--workdir={tmp_path}")
    errors = process.communicate()[1]
    assert "listdec: error: step" in errors.splitlines()[-1] and process.returncode == 2
    assert "Traceback" not in errors
    train(config, tmp_path)
    assert losses(tmp_path) == losses(workdir)[:6]


@pytest.mark.parametrize(
    ("coordinator", "bound"),
    [("host0:1234", None), ("10.0.0.2:1234", None), ("localhost:9", "localhost:9"), ("[::1]:9", "[::1]:9")],
)
def test_the_coordinator_listens_where_other_hosts_can_reach_it(monkeypatch, coordinator, bound):
    calls = []
    monkeypatch.setattr(
        "jax.distributed.initialize", lambda *given, **options: calls.append((given, options))
    )
    _join_hosts(f"{coordinator},2,0")
    assert calls == [((coordinator, 2, 0), {"coordinator_bind_address": bound})]
