import errno
import threading

import pytest

from listdec_jax import InputError
from listdec_jax.storage.locks import owning


def test_owners_who_wait_take_turns(tmp_path):
    inside, overlaps = [], []

    def work():
        for _ in range(50):
            with owning(tmp_path, wait=True), owning(tmp_path):
                inside.append(1)
                (tmp_path / "file").write_text("")
                overlaps.append(len(inside))
                inside.pop()

    threads = [threading.Thread(target=work) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert overlaps == 200 * [1]


def test_a_folder_that_was_made_for_nothing_is_removed(tmp_path):
    with pytest.raises(InputError), owning(tmp_path / "run"):
        raise InputError
    assert not list(tmp_path.iterdir())


def test_one_who_waits_gets_a_folder_that_its_owner_has_removed(tmp_path, monkeypatch):
    waits, seen = threading.Event(), []
    monkeypatch.setattr("listdec_jax.storage.locks.warn", lambda news: (seen.append(news), waits.set()))

    def work():
        with owning(tmp_path / "run", wait=True):
            seen.append((tmp_path / "run").is_dir())

    with owning(tmp_path / "run"):
        (second := threading.Thread(target=work)).start()
        assert waits.wait(60)
    second.join()
    assert "in use by process" in seen[0] and seen[1:] == [True]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_drive_without_locks_is_used_without_one(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr("fcntl.flock", flock)
    (tmp_path / ".lock").write_text("process 1 on a machine that is gone")
    with owning(tmp_path), owning(tmp_path):
        (tmp_path / "file").touch()
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
