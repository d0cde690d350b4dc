"""Progress and warnings on standard error."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm.auto import tqdm


def progress(items: Iterable[Any] | None, title: str, unit: str, **options: Any) -> tqdm:
    """A bar that stays hidden for short work, and writes seldom to a log file."""
    interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 15
    return tqdm(items, desc=title, unit=unit, delay=2, mininterval=interval, maxinterval=60, **options)


def warn(message: str) -> None:
    tqdm.write(f"listdec: warning: {message}", file=sys.stderr)
