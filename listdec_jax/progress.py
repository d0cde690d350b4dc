"""Progress and warnings on standard error."""

import contextlib
import logging
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from tqdm.auto import tqdm


def progress(items: Iterable[Any] | None, title: str, unit: str, **options: Any) -> tqdm:
    """A bar that stays hidden for short work, and writes seldom to a log file."""
    interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 15
    return tqdm(items, desc=title, unit=unit, delay=2, mininterval=interval, maxinterval=60, **options)


def warn(message: str) -> None:
    print(f"listdec: warning: {message}", file=sys.stderr)


@contextlib.contextmanager
def muted(logger: str, text: str) -> Iterator[None]:
    """Drops a library's messages that hold `text`, for the time of the block."""

    def keeps(record: logging.LogRecord) -> bool:
        return text not in str(record.msg)

    logging.getLogger(logger).addFilter(keeps)
    try:
        yield
    finally:
        logging.getLogger(logger).removeFilter(keeps)
