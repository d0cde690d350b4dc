"""Progress bars and warnings, on standard error."""

import contextlib
import logging
import sys
import threading
from collections.abc import Iterable, Iterator
from typing import Any

from tqdm.auto import tqdm

_HIDDEN_SECONDS = 2
_SECONDS_BETWEEN_DRAWS = 0.2
_SECONDS_BETWEEN_LOG_LINES = 15
_LONGEST_SILENCE_SECONDS = 60


def progress(items: Iterable[Any] | None, title: str, unit: str, **options: Any) -> tqdm:
    """Makes a tqdm bar that stays hidden for short work, and that writes seldom to a log file."""
    is_watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        items,
        desc=title,
        unit=unit,
        delay=_HIDDEN_SECONDS,
        mininterval=_SECONDS_BETWEEN_DRAWS if is_watched else _SECONDS_BETWEEN_LOG_LINES,
        maxinterval=_LONGEST_SILENCE_SECONDS,
        **options,
    )


@contextlib.contextmanager
def waiting(title: str) -> Iterator[None]:
    """Says what the user is waiting for, and for how long so far, if a block without steps takes long."""
    ended = threading.Event()

    def tick() -> None:
        while not ended.wait(1):
            bar.update()

    thread = threading.Thread(target=tick, daemon=True)
    with progress(None, title, "s", bar_format="{desc}: {elapsed}", leave=False) as bar:
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()


def warn(message: str) -> None:
    print(f"listdec: warning: {message}", file=sys.stderr)


@contextlib.contextmanager
def muted(logger: str, text: str) -> Iterator[None]:
    """Drops the messages of a library's `logger` that contain `text`, until the block ends."""

    def keeps(record: logging.LogRecord) -> bool:
        return text not in str(record.msg)

    logging.getLogger(logger).addFilter(keeps)
    try:
        yield
    finally:
        logging.getLogger(logger).removeFilter(keeps)
