"""Fetches a file, or its first bytes, over HTTP, with time-outs, retries and resumption."""

import contextlib
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import requests
import urllib3
from requests.adapters import HTTPAdapter, Retry

TIMEOUT_SECONDS = 30  # without an answer, or without further bytes
BACKOFF_SECONDS = 1.0  # doubles with each retry, unless the server says how long to wait
_RETRIES = 4
_STATUSES_TO_RETRY = (429, 500, 502, 503, 504)  # too many requests, and a server's passing faults
_LONGEST_WAIT_SECONDS = 120
_CHUNK_BYTES = 64 * 1024


class TransferError(Exception):
    """A download failed; the message says why."""


def fetch(
    url: str,
    partial: Path,
    length: int | None,
    is_whole_file: bool,
    on_bytes: Callable[[int], Any],
    on_length: Callable[[int | None], Any] = lambda _: None,
) -> None:
    """Extends `partial` to the first `length` bytes of `url`. What has arrived stays there after an error.

    Args:
      url: The file's address.
      partial: Where the bytes go. It may hold those of an earlier try.
      length: How many bytes are wanted. None stands for as many as the server has.
      is_whole_file: Whether those are all, so that a server which knows no ranges will do.
      on_bytes: Is called with the number of bytes that were gained, or lost again.
      on_length: Is called with what the server says of a length that was not given.

    Raises:
      TransferError: If the server refuses, sends another file, or keeps cutting the transfer.
    """
    partial.touch()
    on_bytes(partial.stat().st_size)
    fruitless_tries = 0
    while length is None or partial.stat().st_size < length:
        held = partial.stat().st_size
        if fruitless_tries > _RETRIES:
            raise TransferError(f"the transfer was cut after {held} of {length or 'its'} bytes")
        with _response(url, held, length) as response, partial.open("ab") as file:
            starts_again = is_whole_file and response.status_code == requests.codes.ok
            if starts_again:
                file.truncate(0)
                file.seek(0)
                on_bytes(-held)
            else:
                _check_range(response, held)
            if length is None:
                on_length(length := _stated_file_size(response))
            else:
                _check_length(response, length, is_whole_file)
            if response.headers.get("Content-Type", "").startswith("text/html"):
                raise TransferError("the server sent a web page, such as one to log in")
            # A cut or a stall ends this try, and the next one goes on from there.
            with contextlib.suppress(urllib3.exceptions.HTTPError):
                while chunk := response.raw.read1(min(_CHUNK_BYTES, (length or sys.maxsize) - file.tell())):
                    on_bytes(file.write(chunk))
                if length is None:
                    return
            if starts_again and _stated_file_size(response) is None and file.tell() != length:
                # Nothing shows that this is the file's start. It may be a page to log in.
                on_bytes(-file.tell())
                file.truncate(0)
        # Starting again from 0 is never progress, or a server that always cuts could keep us for ever.
        if not starts_again and partial.stat().st_size > held:
            fruitless_tries = 0
        else:
            fruitless_tries += 1


def read_start(url: str, length: int) -> bytes:
    """Returns the first `length` bytes of a file, or all of a shorter one."""
    with _response(url, 0, length) as response:
        _check_range(response, 0)
        try:
            return response.raw.read(length)
        except urllib3.exceptions.HTTPError:
            raise TransferError("the transfer was cut within the file's header") from None


class _Retry(Retry):
    """Waits as long as a server asks, but gives up where that would look like a hang."""

    def get_retry_after(self, response: Any) -> float | None:
        seconds = super().get_retry_after(response)
        if seconds and seconds > _LONGEST_WAIT_SECONDS:
            raise TransferError(f"HTTP {response.status}: the server asks for a wait of {seconds:.0f} s")
        return seconds


@contextlib.contextmanager
def _response(url: str, first: int, end: int | None) -> Iterator[requests.Response]:
    """Asks for the bytes from `first` up to `end`, and yields the answer with its body unread."""
    retry = _Retry(
        total=_RETRIES,
        connect=1,
        read=1,
        status_forcelist=_STATUSES_TO_RETRY,
        backoff_factor=BACKOFF_SECONDS,
        raise_on_status=False,
    )
    headers = {"Range": f"bytes={first}-{end - 1 if end else ''}", "Accept-Encoding": "identity"}
    with requests.Session() as session:
        for scheme in ("http://", "https://"):
            session.mount(scheme, HTTPAdapter(max_retries=retry))
        try:
            response = session.get(url, headers=headers, stream=True, timeout=TIMEOUT_SECONDS)
        except requests.RequestException as error:
            raise TransferError(f"no answer from the server ({_first_cause(error)})") from None
        with response:
            if not response.ok:
                raise TransferError(f"HTTP {response.status_code} {response.reason}")
            yield response


def _check_range(response: requests.Response, first: int) -> None:
    """Raises unless the answer is a part of the file that begins at byte `first`."""
    answered = response.headers.get("Content-Range", "")
    if response.status_code != requests.codes.partial_content or not answered.startswith(f"bytes {first}-"):
        raise TransferError("the server ignores Range requests, so a part of the file cannot be fetched")


def _check_length(response: requests.Response, length: int, is_whole_file: bool) -> None:
    """Tells another file, such as a login page, from a transfer that was cut."""
    stated = _stated_file_size(response)
    if stated is None:
        return
    fits = stated == length if is_whole_file else stated >= length
    if not fits:
        raise TransferError(f"it is another file, of {stated} bytes where {length} are expected")


def _stated_file_size(response: requests.Response) -> int | None:
    """Returns the size of the server's whole file, if the headers tell it."""
    if total := re.search(r"/(\d+)$", response.headers.get("Content-Range", "")):
        return int(total[1])
    body_length = response.headers.get("Content-Length", "")
    if response.status_code == requests.codes.ok and body_length.isdigit():
        return int(body_length)
    return None


def _first_cause(error: BaseException) -> BaseException:
    """Digs the operating system's own words out of the errors that the libraries wrap around them."""
    while earlier := error.__cause__ or error.__context__:
        error = earlier
    return error
