import threading

import pytest

from listdec_jax import InputError
from listdec_jax.locks import owning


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
