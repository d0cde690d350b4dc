"""Reading what a session description (SDP, RFC 8866) says about its RTP streams."""

import base64
import codecs
import contextlib
import re
from typing import NamedTuple

import sdp_transform

from listdec_jax.errors import InputError
from listdec_jax.storage import files

_MAX_FILE_SIZE = 1 << 20  # far more than any description, in case a video is given by mistake
_FROM_FIRST_MEDIA_LINE = re.compile(rb"m=(?:video|audio) \d.*", re.DOTALL)
# A media line may give a number of ports, as in "m=video 5004/2", which `sdp_transform` cannot read.
_PORT_COUNT = re.compile(r"^(m=\w+ \d+)/(\d+)")
_MAX_PORT_COUNT = 16
_FORMAT_PARAMETER = re.compile(r"([\w-]+)=([\w+/=,]*)")
# Where an a=fmtp line holds parameter sets: three names for HEVC (RFC 7798, 7.1), one for H.264
# (RFC 6184, 8.1).
_PARAMETER_SET_KEYS = ("sprop-vps", "sprop-sps", "sprop-pps", "sprop-parameter-sets")


class Format(NamedTuple):
    """One payload format of a media description: an a=rtpmap line, with its a=fmtp and m= lines."""

    port: int  # 0 where RTSP agrees on it later
    payload_type: int
    encoding: str  # in capitals: H264, H265, VP8, OPUS
    encrypted: bool  # SRTP
    interleaved: bool  # NAL units may be sent out of decoding order
    parameter_sets: tuple[bytes, ...]


def read_sdp(path: files.PathLike) -> list[Format]:
    """Returns the payload formats of an SDP file. Raises `InputError` if it has none."""
    with files.existing_file(path).open("rb") as file:
        content = file.read(_MAX_FILE_SIZE)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", "replace").encode()
    formats = formats_in(content)
    if not formats:
        raise InputError(f"{path}: not a usable SDP file, which has an m=video line and its a=rtpmap")
    return formats


def formats_in(message: bytes) -> list[Format]:
    """Returns the payload formats of a description, which may be inside a SIP, SAP or RTSP message."""
    found = _FROM_FIRST_MEDIA_LINE.search(message)
    if not found:
        return []
    lines = (" ".join(line.split()) for line in found[0].decode("ascii", "replace").splitlines())
    formats = []
    for description in re.split(r"\n(?=m=)", "\n".join(lines)):
        # One that is damaged, or only looks like SDP, must not cost the others.
        with contextlib.suppress(ValueError, LookupError, TypeError):
            formats += _formats_of_media(description)
    return formats


def _formats_of_media(description: str) -> list[Format]:
    """Returns the payload formats of one media description, once for each of its ports."""
    counted = _PORT_COUNT.match(description)
    port_count = min(int(counted[2]), _MAX_PORT_COUNT) if counted else 1
    (media,) = sdp_transform.parse(_PORT_COUNT.sub(r"\1", description))["media"]
    formats = [_format(media, rtpmap) for rtpmap in media.get("rtp", [])]
    # RTP takes every other port, and leaves those between to RTCP (RFC 8866, 5.14).
    return [one._replace(port=one.port + 2 * index) for index in range(port_count) for one in formats]


def _format(media: dict, rtpmap: dict) -> Format:
    """Builds a `Format` from what `sdp_transform` made of a media description and one of its a=rtpmap."""
    lines = (str(fmtp["config"]) for fmtp in media.get("fmtp", []) if fmtp["payload"] == rtpmap["payload"])
    parameters = {key.lower(): value for key, value in _FORMAT_PARAMETER.findall(";".join(lines))}
    encoded_sets = (text for key in _PARAMETER_SET_KEYS for text in parameters.get(key, "").split(","))
    h264_interleaved = parameters.get("packetization-mode") == "2"
    hevc_interleaved = parameters.get("sprop-max-don-diff", "0") != "0"
    return Format(
        port=int(media["port"]),
        payload_type=int(rtpmap["payload"]),
        encoding=str(rtpmap["codec"]).upper(),
        encrypted="SAVP" in str(media["protocol"]),
        interleaved=h264_interleaved or hevc_interleaved,
        parameter_sets=tuple(_decode_parameter_set(text) for text in encoded_sets if text),
    )


def _decode_parameter_set(text: str) -> bytes:
    """Decodes base64. Senders may leave out its padding, or leave in a start code or trailing zeros."""
    return base64.b64decode(text + "==").removeprefix(b"\0\0\0\1").rstrip(b"\0")
