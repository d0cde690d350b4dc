"""Kinds of video that cameras do not make: text, screens, flat animation, dead leaves and test patterns."""

import string
from collections.abc import Callable
from importlib import resources

import numpy as np
from PIL import Image, ImageDraw, ImageFilter, ImageFont

from listdec_jax.video.convert import from_rgb
from listdec_jax.video.frame import Frame

Rng = np.random.Generator
Size = tuple[int, int]  # (width, height), as Pillow has it

_FONTS = ("DejaVuSans", "DejaVuSansMono", "DejaVuSerif", "DejaVuSans-Bold", "STIXGeneral")
_CHARACTERS = list(3 * string.ascii_lowercase + string.ascii_uppercase + string.digits + ".,:()" + 20 * " ")


def generate_video(kind: str, count: int, shape: tuple[int, int], rng: Rng) -> list[Frame]:
    """`count` frames of (H, W): a backdrop that may scroll, behind things that move, turn or count."""
    size = shape[::-1]
    backdrop = np.asarray(KINDS[kind](size, rng))
    scroll = rng.integers(-6, 7, 2) * (rng.random(2) < 0.25)
    things = [_moving_thing(size, rng) for _ in range(rng.choice([0, 1, 2, 4, 8]))]
    frames = []
    for number in range(count):
        picture = Image.fromarray(np.roll(backdrop, number * scroll, (0, 1)))
        for draw in things:
            draw(picture, number)
        frames.append(from_rgb(np.asarray(picture)))
    return frames


def _text(size: Size, rng: Rng) -> Image.Image:
    paper = np.clip(rng.choice([10, 245]) + rng.integers(-30, 31, 3), 0, 255)
    page, points = Image.new("RGB", size, tuple(paper.tolist())), int(rng.integers(9, 30))
    font, pen = _font(points, rng), ImageDraw.Draw(page)
    for top in range(0, size[1], int(points * rng.uniform(1.1, 1.8))):
        ink = _colour(rng) if rng.random() < 0.2 else tuple((255 - paper).tolist())
        line = "".join(rng.choice(_CHARACTERS, rng.integers(3 * size[0] // points + 1)))
        pen.text((int(rng.integers(30)), top), line, ink, font)
    return page


def _screen(size: Size, rng: Rng) -> Image.Image:
    desktop = _gradient(size, rng)
    for _ in range(rng.integers(2, 8)):
        (left, top), (width, height) = rng.integers(size).tolist(), (rng.integers(size) // 2 + 40).tolist()
        window = (_text, _text, _leaves, _cartoon)[rng.integers(4)]((width, height), rng)
        ImageDraw.Draw(window).rectangle((0, 0, width, 14), _colour(rng), "black")
        desktop.paste(window, (left - width // 2, top - height // 2))
    return desktop


def _cartoon(size: Size, rng: Rng) -> Image.Image:
    large = (2 * size[0], 2 * size[1])  # drawn large and reduced, for smooth edges
    picture, outline = _gradient(large, rng), int(rng.choice([0, 2, 5]))
    pen = ImageDraw.Draw(picture)
    for _ in range(rng.integers(5, 50)):
        centre, radius, colour = rng.integers(large), rng.uniform(8, max(large) / 5 + 8), _colour(rng)
        if rng.random() < 0.5:
            pen.ellipse(_box(centre, radius * rng.uniform(0.3, 1, 2)), colour, "black", outline)
        else:
            corners = centre + rng.normal(0, radius, (rng.integers(3, 6), 2))
            pen.polygon(corners.ravel().tolist(), colour, "black" if outline else None)
    return picture.reduce(2)


def _leaves(size: Size, rng: Rng) -> Image.Image:
    """Discs whose radii follow a power law, as the things in natural pictures do (Lee et al. 2001)."""
    picture, tint, contrast = _gradient(size, rng), rng.uniform(60, 190, 3), rng.uniform(10, 60)
    pen, least, count = ImageDraw.Draw(picture), rng.uniform(2, 12), size[0] * size[1] // 150
    colours = np.clip(tint + rng.normal(0, contrast, (count, 1)) + rng.normal(0, 12, (count, 3)), 0, 255)
    radii = np.minimum(least * (1 + rng.pareto(2, count)), 100)
    for centre, radius, colour in zip(rng.integers(size, size=(count, 2)), radii, colours.astype(int)):
        pen.ellipse(_box(centre, radius), tuple(colour.tolist()))
    return picture.filter(ImageFilter.GaussianBlur(rng.uniform(0.4, 2)))


def _pattern(size: Size, rng: Rng) -> Image.Image:
    """Bands of bars, ramps, chequers and waves, whose edges often lie on the codec's own grid."""
    columns, rows = np.meshgrid(*map(np.arange, size))
    picture, step = np.zeros((size[1], size[0], 3)), rng.choice([1, 16])
    for top in (0, *np.sort(rng.integers(size[1], size=rng.integers(4))) // step * step):
        period, slant = rng.choice([4, 8, 16, 32, 64, rng.uniform(5, 150)]), rng.normal() * rng.integers(2)
        phase = (columns + slant * rows) / period
        shades = (phase // 1 % 8 / 7, phase / 8 % 1, (columns // period + rows // period) % 2)
        waves = 0.5 + 0.5 * np.sin(phase + rng.integers(2) * np.cos(rows / period))
        shade = (*shades, waves)[rng.integers(4)]
        palette = np.array([_colour(rng) for _ in range(rng.choice([2, 8]))]).T
        band = [np.interp(shade, np.linspace(0, 1, len(levels)), levels) for levels in palette]
        picture[top:] = np.dstack(band)[top:]
    return Image.fromarray(picture.astype(np.uint8))


def _moving_thing(size: Size, rng: Rng) -> Callable[[Image.Image, int], None]:
    start, speed = rng.integers(size), rng.normal(0, rng.choice([1, 4, 10]), 2)
    radii, colour, kind = rng.uniform(4, 50, 2), _colour(rng), rng.integers(6)
    font, turn = _font(int(radii[0]) + 6, rng), rng.normal(0, 0.1)
    patch = _pattern(tuple((3 * radii).astype(int).tolist()), rng)

    def draw(picture: Image.Image, number: int) -> None:
        pen, centre = ImageDraw.Draw(picture), (start + number * speed) % size
        if kind < 2:
            (pen.ellipse, pen.rectangle)[kind](_box(centre, radii), colour)
        elif kind == 2:
            pen.text(start.tolist(), f"{37 * number / 1000:06.3f}", colour, font)
        elif kind == 3:
            hand = 4 * radii[0] * np.array([np.cos(turn * number), np.sin(turn * number)])
            pen.line([*start, *(start + hand)], colour, int(radii[1] // 6) + 1)
        elif kind == 4:
            picture.paste(patch, tuple(centre.astype(int).tolist()))
        else:
            picture.paste(patch.rotate(60 * turn * number), tuple(start.tolist()))

    return draw


def _gradient(size: Size, rng: Rng) -> Image.Image:
    corners = np.array(_colour(rng)) + rng.normal(0, rng.choice([0, 40]), (2, 2, 3))
    return Image.fromarray(np.clip(corners, 0, 255).astype(np.uint8)).resize(size, Image.Resampling.BILINEAR)


def _colour(rng: Rng) -> tuple[int, ...]:
    return tuple(
        (255 * rng.integers(2, size=3) if rng.random() < 0.25 else rng.integers(256, size=3)).tolist()
    )


def _box(centre: np.ndarray, radii: np.ndarray | float) -> list[float]:
    return [*(centre - radii), *(centre + radii)]


def _font(points: int, rng: Rng) -> ImageFont.FreeTypeFont:
    path = resources.files("matplotlib") / f"mpl-data/fonts/ttf/{rng.choice(_FONTS)}.ttf"
    return ImageFont.truetype(str(path), points)


KINDS = {"text": _text, "screen": _screen, "cartoon": _cartoon, "leaves": _leaves, "pattern": _pattern}
