"""Generates kinds of video that cameras do not make: text, screens, animation, dead leaves and patterns.

A video is a still backdrop of one of the `KINDS`, which may scroll, with a few sprites moving over it.
Datasets are rebuilt from their seeds, so a change to the order of the random draws changes their content.
"""

import enum
import functools
import string
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFilter, ImageFont

from listdec_jax.video.convert import from_rgb
from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import BLOCK

Rng = np.random.Generator
Size = tuple[int, int]  # (width, height), as Pillow has it
Sprite = Callable[[Image.Image, int], None]  # draws itself on the picture of this frame number

_SCROLL_CHANCE = 0.25  # along each axis
_FASTEST_SCROLL = 6  # pixels a frame
_SPRITE_COUNTS = (0, 1, 2, 4, 8)
_SATURATED_COLOUR_CHANCE = 0.25

_FONTS = ("DejaVuSans", "DejaVuSansMono", "DejaVuSerif", "DejaVuSans-Bold", "STIXGeneral")
# Lower-case letters and spaces are repeated, so that they are drawn more often.
_CHARACTERS = list(3 * string.ascii_lowercase + string.ascii_uppercase + string.digits + ".,:()" + 20 * " ")
_PAPER_GREYS = (10, 245)  # a dark page or a light one
_COLOURED_LINE_CHANCE = 0.2

_SMALLEST_WINDOW = 40  # pixels to a side
_TITLE_BAR_HEIGHT = 14
_SUPERSAMPLING = 2  # a cartoon is drawn this much larger and then reduced, for smooth edges
_PIXELS_PER_LEAF = 150
_LARGEST_LEAF_RADIUS = 100
_BARS = 8  # in one cycle of a test pattern


class _SpriteKind(enum.IntEnum):
    """Numbers the things that can move over a backdrop."""

    DRIFTING_ELLIPSE = 0
    DRIFTING_RECTANGLE = 1
    COUNTER = 2
    CLOCK_HAND = 3
    DRIFTING_PATTERN = 4
    SPINNING_PATTERN = 5


def generate_video(kind: str, count: int, shape: tuple[int, int], rng: Rng) -> list[Frame]:
    """Returns `count` frames of `shape` (H, W), whose backdrop is of this one of the `KINDS`."""
    size = shape[::-1]
    backdrop = np.asarray(KINDS[kind](size, rng))
    scroll_speed = rng.integers(-_FASTEST_SCROLL, _FASTEST_SCROLL + 1, 2)
    scrolls = rng.random(2) < _SCROLL_CHANCE
    scroll = np.where(scrolls, scroll_speed, 0)
    sprites = [_sprite(size, rng) for _ in range(rng.choice(_SPRITE_COUNTS))]
    frames = []
    for number in range(count):
        picture = Image.fromarray(np.roll(backdrop, number * scroll, axis=(0, 1)))
        for draw in sprites:
            draw(picture, number)
        frames.append(from_rgb(np.asarray(picture)))
    return frames


def _text(size: Size, rng: Rng) -> Image.Image:
    """Draws a page with lines of random characters."""
    width, height = size
    grey = rng.choice(_PAPER_GREYS)
    tint = rng.integers(-30, 31, 3)
    paper = np.clip(grey + tint, 0, 255)
    usual_ink = tuple((255 - paper).tolist())
    points = int(rng.integers(9, 30))
    font = _font(points, rng)
    line_height = int(points * rng.uniform(1.1, 1.8))
    longest_line = 3 * width // points  # in characters

    page = Image.new("RGB", size, tuple(paper.tolist()))
    pen = ImageDraw.Draw(page)
    for top in range(0, height, line_height):
        ink = _colour(rng) if rng.random() < _COLOURED_LINE_CHANCE else usual_ink
        length = rng.integers(longest_line + 1)
        line = "".join(rng.choice(_CHARACTERS, length))
        indent = int(rng.integers(30))
        pen.text((indent, top), line, fill=ink, font=font)
    return page


def _screen(size: Size, rng: Rng) -> Image.Image:
    """Draws a desktop with overlapping windows, half of which hold text."""
    contents = (_text, _text, _leaves, _cartoon)
    desktop = _gradient(size, rng)
    window_count = rng.integers(2, 8)
    for _ in range(window_count):
        centre_x, centre_y = rng.integers(size).tolist()
        width, height = (rng.integers(size) // 2 + _SMALLEST_WINDOW).tolist()
        draw_content = contents[rng.integers(len(contents))]
        window = draw_content((width, height), rng)
        title_bar = (0, 0, width, _TITLE_BAR_HEIGHT)
        ImageDraw.Draw(window).rectangle(title_bar, fill=_colour(rng), outline="black")
        desktop.paste(window, (centre_x - width // 2, centre_y - height // 2))
    return desktop


def _cartoon(size: Size, rng: Rng) -> Image.Image:
    """Draws ellipses and polygons in flat colours, with or without outlines."""
    large = (_SUPERSAMPLING * size[0], _SUPERSAMPLING * size[1])
    picture = _gradient(large, rng)
    pen = ImageDraw.Draw(picture)
    outline_width = int(rng.choice([0, 2, 5]))
    shape_count = rng.integers(5, 50)
    for _ in range(shape_count):
        centre = rng.integers(large)
        radius = rng.uniform(8, max(large) / 5 + 8)
        colour = _colour(rng)
        is_ellipse = rng.random() < 0.5
        if is_ellipse:
            radii = radius * rng.uniform(0.3, 1, 2)
            pen.ellipse(_box(centre, radii), fill=colour, outline="black", width=outline_width)
        else:
            corner_count = rng.integers(3, 6)
            corners = centre + rng.normal(0, radius, (corner_count, 2))
            pen.polygon(corners.ravel().tolist(), fill=colour, outline="black" if outline_width else None)
    return picture.reduce(_SUPERSAMPLING)


def _leaves(size: Size, rng: Rng) -> Image.Image:
    """Draws discs whose radii follow a power law, as the things in natural pictures do (Lee et al. 2001)."""
    count = size[0] * size[1] // _PIXELS_PER_LEAF
    picture = _gradient(size, rng)
    mean_colour = rng.uniform(60, 190, 3)
    contrast = rng.uniform(10, 60)
    smallest_radius = rng.uniform(2, 12)
    brightnesses = rng.normal(0, contrast, (count, 1))
    tints = rng.normal(0, 12, (count, 3))
    colours = np.clip(mean_colour + brightnesses + tints, 0, 255).astype(int)
    radii = np.minimum(smallest_radius * (1 + rng.pareto(2, count)), _LARGEST_LEAF_RADIUS)
    centres = rng.integers(size, size=(count, 2))
    blur_radius = rng.uniform(0.4, 2)

    pen = ImageDraw.Draw(picture)
    for centre, radius, colour in zip(centres, radii, colours):
        pen.ellipse(_box(centre, radius), fill=tuple(colour.tolist()))
    return picture.filter(ImageFilter.GaussianBlur(blur_radius))


def _pattern(size: Size, rng: Rng) -> Image.Image:
    """Draws horizontal bands of test patterns, whose edges often lie on the codec's own grid."""
    width, height = size
    columns, rows = np.meshgrid(np.arange(width), np.arange(height))
    alignment = rng.choice([1, BLOCK])
    border_count = rng.integers(4)
    borders = np.sort(rng.integers(height, size=border_count)) // alignment * alignment
    picture = np.zeros((height, width, 3))
    for top in (0, *borders):
        shades = _pattern_shades(rows, columns, rng)
        picture[top:] = _colourise(shades, rng)[top:]
    return Image.fromarray(picture.astype(np.uint8))


def _pattern_shades(rows: np.ndarray, columns: np.ndarray, rng: Rng) -> np.ndarray:
    """Returns bars, ramps, chequers or waves from 0 to 1, at the pixels with these (H, W) coordinates."""
    unaligned_period = rng.uniform(5, 150)
    period = rng.choice([4, 8, 16, 32, 64, unaligned_period])
    slant = rng.normal() * rng.integers(2)  # none, half of the time
    wobble = rng.integers(2) * np.cos(rows / period)  # likewise
    phase = (columns + slant * rows) / period
    bars = phase // 1 % _BARS / (_BARS - 1)
    ramps = phase / _BARS % 1
    chequers = (columns // period + rows // period) % 2
    waves = 0.5 + 0.5 * np.sin(phase + wobble)
    patterns = (bars, ramps, chequers, waves)
    return patterns[rng.integers(len(patterns))]


def _colourise(shades: np.ndarray, rng: Rng) -> np.ndarray:
    """Maps (H, W) shades from 0 to 1 to (H, W, 3) RGB, along a random palette."""
    colour_count = rng.choice([2, _BARS])
    palette = np.array([_colour(rng) for _ in range(colour_count)])
    stops = np.linspace(0, 1, colour_count)
    return np.dstack([np.interp(shades, stops, channel) for channel in palette.T])


KINDS = {"text": _text, "screen": _screen, "cartoon": _cartoon, "leaves": _leaves, "pattern": _pattern}


def _sprite(size: Size, rng: Rng) -> Sprite:
    """Returns a function that draws one random thing, which drifts, turns or counts from frame to frame."""
    start = rng.integers(size)
    typical_speed = rng.choice([1, 4, 10])  # pixels a frame
    velocity = rng.normal(0, typical_speed, 2)
    radii = rng.uniform(4, 50, 2)
    colour = _colour(rng)
    kind = _SpriteKind(int(rng.integers(len(_SpriteKind))))
    font = _font(int(radii[0]) + 6, rng)
    turn = rng.normal(0, 0.1)  # radians a frame
    pattern = _pattern(tuple((3 * radii).astype(int).tolist()), rng)

    def draw(picture: Image.Image, number: int) -> None:
        pen = ImageDraw.Draw(picture)
        position = (start + number * velocity) % size
        match kind:
            case _SpriteKind.DRIFTING_ELLIPSE:
                pen.ellipse(_box(position, radii), fill=colour)
            case _SpriteKind.DRIFTING_RECTANGLE:
                pen.rectangle(_box(position, radii), fill=colour)
            case _SpriteKind.COUNTER:
                seconds = 37 * number / 1000  # a stopwatch that gains 37 ms a frame
                pen.text(start.tolist(), f"{seconds:06.3f}", fill=colour, font=font)
            case _SpriteKind.CLOCK_HAND:
                length = 4 * radii[0]
                thickness = int(radii[1] // 6) + 1
                tip = start + length * np.array([np.cos(turn * number), np.sin(turn * number)])
                pen.line([*start, *tip], fill=colour, width=thickness)
            case _SpriteKind.DRIFTING_PATTERN:
                picture.paste(pattern, tuple(position.astype(int).tolist()))
            case _SpriteKind.SPINNING_PATTERN:
                degrees = 60 * turn * number  # a radian is roughly 60 degrees
                picture.paste(pattern.rotate(degrees), tuple(start.tolist()))

    return draw


def _gradient(size: Size, rng: Rng) -> Image.Image:
    """Draws a background that is flat, or that blends the colours of its four corners."""
    colour = np.array(_colour(rng))
    spread = rng.choice([0, 40])
    corners = np.clip(colour + rng.normal(0, spread, (2, 2, 3)), 0, 255).astype(np.uint8)
    return Image.fromarray(corners).resize(size, Image.Resampling.BILINEAR)


def _colour(rng: Rng) -> tuple[int, ...]:
    """Returns a random RGB colour, which is now and then a corner of the colour cube."""
    if rng.random() < _SATURATED_COLOUR_CHANCE:
        return tuple((255 * rng.integers(2, size=3)).tolist())
    return tuple(rng.integers(256, size=3).tolist())


def _box(centre: np.ndarray, radii: np.ndarray | float) -> list[float]:
    """Returns the left, top, right and bottom of a shape."""
    return [*(centre - radii), *(centre + radii)]


def _font(points: int, rng: Rng) -> ImageFont.FreeTypeFont:
    """Returns one of Matplotlib's fonts at random, without the cost of importing that package."""
    name = rng.choice(_FONTS)
    path = _font_folder() / f"{name}.ttf"
    return ImageFont.truetype(str(path), points)


@functools.cache
def _font_folder() -> Path:
    package = find_spec("matplotlib")
    assert package and package.origin
    return Path(package.origin).parent / "mpl-data/fonts/ttf"
