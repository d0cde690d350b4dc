"""Reads the size and the pixel format of raw video from a file's name, or from the user's word for it.

It knows the spellings of FFmpeg (`yuv420p10le`, `nv12`), of JVET and UVG (`10bit_420`, `10b`), of YUView
(`yvu420p`, `yuv400p16be`, `yuv420puvi`), and the usual FourCCs (`I420`, `YV12`, `YUY2`).
"""

import re
from pathlib import Path
from typing import NamedTuple

from listdec_jax.errors import InputError
from listdec_jax.video.raw.pixel_formats import PixelFormat, is_readable

HOW_TO_NAME_A_FORMAT = (
    "put it in the file's name, or give it as --pixel-format (data.pixel_format in a config)"
)

NAMED_SIZES = {
    "qcif": "176x144",
    "cif": "352x288",
    "4cif": "704x576",
    "720p": "1280x720",
    "1080p": "1920x1080",
    "2160p": "3840x2160",
}
SIZE_IN_FIGURES = re.compile(r"(\d+)x(\d+)")
_NAMED_SIZE = re.compile(rf"(?<![a-z0-9])({'|'.join(NAMED_SIZES)})(?![a-z])")
_SMALLEST_LIKELY_SIDE = 16  # the "4x4" of "4x4_rally_1920x1080" is no size

_SYNONYMS = {
    **dict.fromkeys(("i420", "iyuv", "yu12"), "yuv420p"),
    **dict.fromkeys(("gray8", "grey", "mono", "luma", "y8", "y800"), "gray"),
    **dict.fromkeys(("yuy2", "yuyv"), "yuyv422"),
    **dict.fromkeys(("uyvy", "2vuy"), "uyvy422"),
    "yvyu": "yvyu422",
    "vyuy": "vyuy422",
    "i422": "yuv422p",
    "i444": "yuv444p",
    "i400": "gray",
    "i010": "yuv420p10le",
    "i210": "yuv422p10le",
    "y16": "gray16le",
    "yv12": "yvu420p",
    "yv16": "yvu422p",
    "yv24": "yvu444p",
    "yvu9": "yvu410p",
    "gbr": "gbrp",
}
_SWAPPED = {"vyuy422": "uyvy422", "nv61": "nv16"}  # FFmpeg has only the twin, whose U comes first
_SEMI_PLANAR = {"420": "nv12", "422": "nv16", "444": "nv24"}
# These 8-bit formats have deeper ones, whose names end in the depth: p010, y212.
_DEEPER = {"nv12": "p0", "nv16": "p2", "nv24": "p4", "yuyv422": "y2"}
_DEPTHS = "9|10|12|14|16"

_SAMPLING_WORD = re.compile(
    r"(?P<order>yuva?|yvua?|p)?(?P<sampling>4(?:20|22|44|40|11|10|00))(?P<planes>s?p)?"
    rf"(?:(?P<bits>8|{_DEPTHS})(?:bits?|b)?(?P<endian>[lb]e)?)?(?P<interleaved>uvi)?"
)
_GREY_WORD = re.compile(rf"gr[ae]y(?P<bits>{_DEPTHS})(?P<endian>[lb]e)?")
_UNREADABLE_WORD = re.compile(r"v210|v410|y41p|nv12mt?|nv15|(uyvy|vyuy|yuyv|yvyu)(422)?\d\d([lb]e)?")
_COMMON_SAMPLING = re.compile(r"(?<!\d)(420|422|444)(?!\d)")
_DEPTH = re.compile(
    rf"(?<!\d)({_DEPTHS})[_-]*bit|4(?:20|22|44)p({_DEPTHS})|(?<![a-z\d])({_DEPTHS})(?:bpc|b|[lb]e)(?![a-z\d])"
)
_BIG_ENDIAN = re.compile(
    rf"(?:{_DEPTHS})[_-]*(?:bits?|b)?(?:[_-]*4\d\dp?)?[_-]*be(?![a-z])|big[_-]?endian|[_-]be$"
)
_SEMI_PLANAR_WORDS = re.compile(r"semi[_-]?planar|(?<![a-z])uvi(?![a-z])")
_SAMPLING_ALONE = re.compile(r"(yuv|p)?4(20|22|44)|4(20|22|44)p")
# These may as well be a title or a bit rate, as in "gray_whale" and "foreman_cif_400".
_DOUBTFUL = re.compile(r"gr[ae]y|mono|luma|4(00|10|11|40)p?")
# Before the size, these too may only number a person or a take, as in "P010_take_10b".
_DOUBTFUL_IN_TITLE = re.compile(rf"{_DOUBTFUL.pattern}|[ipy]\d+|\d+b")


class _Stated(NamedTuple):
    """Holds what one word says about a format."""

    base: str  # FFmpeg's name, to which a depth may yet be added
    swapped: bool = False
    bits: int = 0  # 0 if the word does not say
    endian: str = ""
    in_low_bits: bool = False  # whether deep semi-planar samples lie as YUView has them, and not as in P010


def size_in_name(path: Path) -> str:
    """Returns the WIDTHxHEIGHT that a file's name gives in figures or by a word such as "cif", or ""."""
    match = _find_size(path.stem.lower())
    return NAMED_SIZES.get(match[0], match[0]) if match else ""


def named_format(word: str) -> PixelFormat:
    """Returns the pixel format that the user has named, and refuses one that cannot be read."""
    stated = _read_word(word.lower())
    pixel_format = _complete(stated) if stated else None
    if not pixel_format:
        raise InputError(
            f"{word!r} is not a pixel format that can be read; use FFmpeg's name, "
            "such as yuv420p, yuv420p10le, nv12, p010le, uyvy422 or gray"
        )
    return pixel_format


def formats_in_name(path: Path) -> tuple[PixelFormat, PixelFormat]:
    """Returns the format that a file's name states, and the one that it states without its doubtful words.

    A name that states none stands for 8-bit planar 4:2:0.
    """
    stem = path.stem.lower()
    size = _find_size(stem)
    title, rest = (stem[: size.start()], stem[size.end() :]) if size else ("", stem)
    # 4:1:1 takes as many bytes as 4:2:0, so the data could not show that this is just a clip's number.
    title_words = [word for word in _words(title) if word != "411"]
    words = [*title_words, *_words(rest)]
    if path.suffix.lower() != ".yuv":
        words.append(path.suffix.lower()[1:])
    stated = _format_of_words(path, words)
    if path.suffix.lower() != ".yuv":
        return stated, stated
    sure_words = [word for word in title_words if not _DOUBTFUL_IN_TITLE.fullmatch(word)]
    sure_words += [word for word in _words(rest) if not _DOUBTFUL.fullmatch(word)]
    return stated, _format_of_words(path, sure_words)


def _find_size(stem: str) -> re.Match[str] | None:
    in_figures = list(SIZE_IN_FIGURES.finditer(stem))
    likely = [match for match in in_figures if min(map(int, match.groups())) >= _SMALLEST_LIKELY_SIDE]
    return next(iter(likely), None) or _NAMED_SIZE.search(stem) or next(iter(in_figures), None)


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", SIZE_IN_FIGURES.sub("_", text))  # a side of 444 is no chroma sampling


def _format_of_words(path: Path, words: list[str]) -> PixelFormat:
    """Joins the layout, the depth and the byte order, which may each be a word of their own."""
    text = "_".join(words)
    stated = _layout_of_words(path, words)
    if not stated.bits and (depth := _DEPTH.search(text)):
        stated = stated._replace(bits=int(depth[1] or depth[2] or depth[3]))
    if not stated.endian and _BIG_ENDIAN.search(text):
        stated = stated._replace(endian="be")
    if _SEMI_PLANAR_WORDS.search(text) and stated.base.startswith("yuv"):
        stated = stated._replace(base=_SEMI_PLANAR.get(stated.base[3:6], ""), in_low_bits="uvi" in words)
    pixel_format = _complete(stated)
    if not pixel_format:
        raise InputError(
            f"{path}: FFmpeg has no raw pixel format like the one in this name; convert it to Y4M"
        )
    return pixel_format


def _layout_of_words(path: Path, words: list[str]) -> _Stated:
    """Returns the layout that a name spells out, or else the planar one with the sampling that it gives."""
    if unreadable := next(filter(_UNREADABLE_WORD.fullmatch, words), None):
        raise InputError(f"{path}: {unreadable} is not among FFmpeg's raw pixel formats; convert it to Y4M")
    layouts = {word: stated for word in words if (stated := _read_word(word))}
    # A sampling alone, as in "nv12_yuv420", says nothing against a word that gives the whole layout.
    spelled_out = {word: stated for word, stated in layouts.items() if not _SAMPLING_ALONE.fullmatch(word)}
    sure = {word: stated for word, stated in spelled_out.items() if not _DOUBTFUL_IN_TITLE.fullmatch(word)}
    if len({(stated.base, stated.swapped) for stated in sure.values()}) > 1:
        raise InputError(f"{path}: the name states both {' and '.join(sure)}; choose one with --pixel-format")
    if spelled_out:
        return list((sure or spelled_out).values())[-1]

    sampling = _COMMON_SAMPLING.search("_".join(words))
    is_rgb = "rgb" in words and (path.suffix.lower() == ".rgb" or (sampling and sampling[1] == "444"))
    if is_rgb or "packed" in words[1:] or (path.suffix.lower() == ".raw" and not sampling):
        raise InputError(f"{path}: the name does not say which pixel format this is; {HOW_TO_NAME_A_FORMAT}")
    return _Stated(f"yuv{sampling[1] if sampling else 420}p", swapped="yvu" in words)


def _read_word(word: str) -> _Stated | None:
    """Returns what a word such as "yv12" or "yuv422p10be" says, or None if it names no format."""
    word = _SYNONYMS.get(word, word)
    if word in _SWAPPED:
        return _Stated(_SWAPPED[word], swapped=True)
    if grey := _GREY_WORD.fullmatch(word):
        return _Stated("gray", bits=int(grey["bits"]), endian=grey["endian"] or "")
    match = _SAMPLING_WORD.fullmatch(word)
    if not match or word == "p410":  # which is FFmpeg's 10-bit 4:4:4, and not 4:1:0
        name = next(filter(is_readable, (word, f"{word}le")), None)
        return _Stated(name, endian="le" if word.endswith("le") else "") if name else None
    order = match["order"] or ""
    if match["sampling"] == "400":
        base = "gray"
    elif match["planes"] == "sp" or match["interleaved"]:
        base = _SEMI_PLANAR.get(match["sampling"], "")
    else:
        base = f"yuv{'a' if order.endswith('a') else ''}{match['sampling']}p"
    return _Stated(
        base,
        swapped=order.startswith("yvu"),
        bits=int(match["bits"] or 0),
        endian=match["endian"] or "",
        in_low_bits=bool(match["interleaved"]),
    )


def _complete(stated: _Stated) -> PixelFormat | None:
    """Adds the depth and the byte order to a layout's name. Returns None if FFmpeg has no such format."""
    name = stated.base
    low_bits = 0
    if name.endswith(("le", "be")):  # it has its depth already
        name = name[:-2] + (stated.endian or name[-2:])
    elif stated.bits > 8:
        low_bits = stated.bits if stated.in_low_bits else 0
        name = f"{_DEEPER.get(name, name)}{16 if low_bits else stated.bits}{stated.endian or 'le'}"
    return PixelFormat(name, stated.swapped, low_bits) if is_readable(name) else None
