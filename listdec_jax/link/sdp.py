"""What a session description (RFC 8866) says of its RTP streams."""

import base64
import re
from typing import NamedTuple

import sdp_transform

from listdec_jax import files
from listdec_jax.errors import InputError

_MAX_BYTES = 1 << 20
_MEDIA = re.compile(rb"m=(?:video|audio) \d.*", re.DOTALL)
_SETS = ("sprop-vps", "sprop-sps", "sprop-pps", "sprop-parameter-sets")


class Format(NamedTuple):
    port: int  # 0 where RTSP agrees on it later
    payload_type: int
    encoding: str  # in capitals: H264, H265, VP8, OPUS
    encrypted: bool
    interleaved: bool
    parameter_sets: tuple[bytes, ...]


def formats_in(message: bytes) -> list[Format]:
    """Of a description alone, or inside a SIP, SAP or RTSP message."""
    if not (found := _MEDIA.search(message)):
        return []
    lines = (line.strip() for line in found[0].decode("ascii", "replace").splitlines())
    try:
        sections = sdp_transform.parse("\n".join(lines))["media"]
        return [_format(media, mapping) for media in sections for mapping in media.get("rtp", [])]
    except (ValueError, LookupError, TypeError):  # damaged, or only a likeness
        return []


def read_sdp(path: files.PathLike) -> list[Format]:
    with files.existing_file(path).open("rb") as file:
        content = file.read(_MAX_BYTES)
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        content = content.decode("utf-16", "replace").encode()
    if not (formats := formats_in(content)):
        raise InputError(f"{path}: not a usable SDP file, which has an m=video line and its a=rtpmap")
    return formats


def _format(media: dict, mapping: dict) -> Format:
    lines = (str(line["config"]) for line in media.get("fmtp", []) if line["payload"] == mapping["payload"])
    options = {key.lower(): value for key, value in re.findall(r"([\w-]+)=([\w+/=,]*)", ";".join(lines))}
    texts = (text for key in _SETS for text in options.get(key, "").split(",") if text)
    return Format(
        int(media["port"]),
        int(mapping["payload"]),
        str(mapping["codec"]).upper(),
        "SAVP" in str(media["protocol"]),
        options.get("packetization-mode") == "2" or options.get("sprop-max-don-diff", "0") != "0",
        tuple(base64.b64decode(text + "==").removeprefix(b"\0\0\0\1").rstrip(b"\0") for text in texts),
    )
