"""Drawing one list at full size, to show why a scorer chose as it did (Zhang et al. 2024, Fig. 7)."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from listdec_jax.data.integrity import check_whole
from listdec_jax.data.lists import CandidateList, Lists
from listdec_jax.errors import InputError, check_choice
from listdec_jax.evaluation.evaluate import read_record
from listdec_jax.evaluation.lists import Record, whole_decision
from listdec_jax.evaluation.results import with_other_tests
from listdec_jax.ops.colour import to_rgb
from listdec_jax.ops.patches import starts
from listdec_jax.output.figure import Figure
from listdec_jax.output.plots import DPI
from listdec_jax.storage import files

# Zhang et al. 2024 amplify a difference by this much, around mid-grey.
_GAIN = 25
_MID_GREY = 128
DIFFERENCE = f"(intact - candidate) x {_GAIN} + {_MID_GREY}"

_FAVOURED = "#ff2a6d"
_LEAST_COLUMN = 400  # pixels, which a caption needs
_LARGEST_SIDE = 2**15  # pixels, of the whole figure; Matplotlib draws none larger


class Drawn(NamedTuple):
    """What is drawn of a list. `maps` and `captions` have an entry for each member that decodes."""

    title: str
    maps: np.ndarray
    captions: list[str]
    chosen: int
    windows: dict[str, int] | None


def explain_evaluation(run: files.PathLike, set: str | None, index: int | None) -> Figure:
    """Draws a list from its record in a workdir. `experiment.explain.explain` describes the arguments."""
    evaluations = with_other_tests(run)  # the latest first
    results, workdir = next((kept for kept in evaluations if set in kept.results["sets"]), evaluations[0])
    sets = results["sets"]
    title = set or next((name for name in sets if sets[name]["wrong_lists"]), next(iter(sets)))
    check_choice("the set", title, sets)
    tested = sets[title]
    if index is None and not tested["wrong_lists"]:
        raise InputError(f"{run}: every choice in {title} is right; name a list to draw")
    index = tested["wrong_lists"][0] if index is None else index
    dataset, records = workdir / tested["dataset"], workdir / tested["records"]
    for needed in (dataset / "dataset_info.json", records):
        if not needed.exists():
            raise InputError(
                f"{run}: the dataset or the records of {title} are gone from {needed}; evaluate it again"
            )
    check_whole(dataset)
    lists = Lists([str(dataset)], results["split"], results["config"]["eval.short_lists"])
    if not 0 <= index < len(lists):
        raise InputError(f"{title} has the lists 0 to {len(lists) - 1}, and no list {index}")

    try:
        record = read_record(records, index)
        decision = whole_decision(record)
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{records}: the record of list {index} is lost or damaged; evaluate it again"
        ) from None
    heading = f"{tested['description']}, list {index}: {record['clip']}, frame {record['frame']}"
    candidate_list = lists[index]
    title = titled(heading, candidate_list, decision["right"], is_sampled=bool(record["windows"]))
    captions = [caption(record, member) for member in candidate_list.decodable]
    return draw(
        candidate_list,
        Drawn(title, np.array(record["maps"]), captions, decision["chosen"], results["windows"]),
    )


def titled(heading: str, candidate_list: CandidateList, is_right: bool, is_sampled: bool) -> str:
    """Adds to a figure's heading what it leaves out, and a line that says how to read it."""
    if left_out := np.setdiff1d(range(len(candidate_list)), candidate_list.decodable).tolist():
        heading += f". Not drawn, since they do not decode: candidates {', '.join(map(str, left_out))}"
    verdict = "right" if is_right else "WRONG"
    legend = f"The choice is {verdict}. Outlined: windows that score higher than the intact frame's."
    return f"{heading}\n{legend}" + " The maps are estimated from a sample." * is_sampled


def amplified_difference(intact: np.ndarray, candidate: np.ndarray, gain: int = _GAIN) -> np.ndarray:
    """Makes the difference of two RGB images visible."""
    return np.clip(gain * (intact.astype(np.int16) - candidate) + _MID_GREY, 0, 255).astype(np.uint8)


def caption(record: Record, member: int) -> str:
    """Names a member that decodes, with its score and its PSNR."""
    members = record["members"]
    flip = members["flip"][member]
    name = "intact" if not member else f"flip at {flip:.2f}" if flip >= 0 else f"candidate {member}"
    score = record["scores"][sum(members["decodable"][:member])]
    return f"{name}, score {score:.5f}, {members['psnr'][member]:.2f} dB"


def draw(candidate_list: CandidateList, drawn: Drawn, magnified: bool = False) -> Figure:
    """Lays out a row for each member that decodes.

    If `magnified`, small frames are enlarged, faint differences are amplified to the full range, and the
    previous frame stands where the intact frame's difference from itself would.
    """
    title, maps, captions, chosen, windows = drawn
    members = candidate_list.decodable
    frame_height, frame_width = candidate_list.original.shape
    zoom = -(-_LEAST_COLUMN // frame_width) if magnified else 1
    height, width = zoom * frame_height, zoom * frame_width
    column = max(width, _LEAST_COLUMN)
    line = column // 16  # the height of a line of text, and the gap between columns
    size = 3 * (column + line) + 4 * line, len(members) * (height + line) + 3 * line
    if max(size) > _LARGEST_SIDE:
        raise InputError(
            f"this list needs a figure of {size[0]}x{size[1]} pixels; the limit is {_LARGEST_SIDE} a side"
        )
    figure = Figure((size[0] / DPI, size[1] / DPI), dpi=DPI)
    font: dict[str, Any] = {"fontsize": 0.55 * line * 72 / DPI, "parse_math": False}

    def panel(left: int, top: int, panel_width: int = width) -> Axes:
        box = np.array([left, size[1] - top - height, panel_width, height]) / np.tile(size, 2)
        return figure.add_axes(tuple(box))

    figure.text(line / size[0], 1 - line / 3 / size[1], title, va="top", **font)
    # One candidate's lost pixels would otherwise leave all other maps a single colour.
    scale = Normalize(np.median(np.nanmin(maps, axis=(1, 2))), np.nanmax(maps))
    sides = zip((frame_height, frame_width), maps.shape[1:])
    rows, columns = (zoom * _edges(side, count, windows) for side, count in sides)
    intact = to_rgb(candidate_list.frame(0))
    for row, (member, scores, name) in enumerate(zip(members, maps, captions)):
        top = 3 * line + row * (height + line) - line // 4
        frame, difference, score_map = (panel(line + place * (column + line), top) for place in range(3))
        rgb = to_rgb(candidate_list.frame(member))
        largest = max(np.abs(intact.astype(np.int16) - rgb).max(), 1)
        gain = max(_GAIN, (255 - _MID_GREY) // largest) if magnified else _GAIN
        beside, about = amplified_difference(intact, rgb, gain), DIFFERENCE.replace(str(_GAIN), str(gain))
        if magnified and not member and (previous := candidate_list.shown_previous):
            beside, about = to_rgb(previous), "the previous frame"
        elif magnified and not member:
            about = "an I frame: no previous one is shown"
        for axes, image in ((frame, rgb), (difference, beside)):
            axes.imshow(image, extent=(0, width, height, 0), interpolation="none")
        mesh = score_map.pcolormesh(columns, rows, scores, norm=scale)
        favoured = scores > maps[0]
        is_chosen = int(member) == chosen
        texts = (
            "CHOSEN: " * is_chosen + name,
            about,
            f"score map: {favoured.sum()} of {favoured.size} higher",
        )
        for axes, text in zip((frame, difference, score_map), texts):
            axes.set_title(text, loc="left", pad=3, fontweight="bold" if is_chosen else "normal", **font)
            axes.set(xlim=(0, width), ylim=(height, 0))
            axes.set(xticks=[], yticks=[])
            axes.spines[:].set_position(("outward", 1.5))  # a large difference is white, and needs a border
        for axes in (difference, score_map):
            axes.add_collection(
                LineCollection(_outline(favoured, rows, columns), colors=_FAVOURED, linewidths=line / 20)
            )
    bar = figure.colorbar(
        mesh, panel(3 * (column + line) + line, 3 * line - line // 4, line // 2), extend="min"
    )
    bar.ax.tick_params(labelsize=0.8 * font["fontsize"])
    return figure


def _edges(side: int, count: int, windows: dict[str, int] | None) -> np.ndarray:
    """Gives the `count` + 1 edges of a map's cells along one side. Each lies around its window's centre."""
    if not windows:
        return np.linspace(0, side, count + 1)
    size, offset = windows["size"], windows["offset"]
    centres = np.array(starts(side + 2 * offset, size, windows["stride"])) - offset + size / 2
    return np.array([0, *(centres[1:] + centres[:-1]) / 2, side])


def _outline(mask: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> list[list[tuple[float, float]]]:
    """Lists the line segments between the cells that are in the mask and those that are not."""
    padded = np.pad(mask, 1)
    above = np.argwhere(padded[1:, 1:-1] != padded[:-1, 1:-1])
    beside = np.argwhere(padded[1:-1, 1:] != padded[1:-1, :-1])
    across = [[(columns[j], rows[i]), (columns[j + 1], rows[i])] for i, j in above]
    return across + [[(columns[j], rows[i]), (columns[j], rows[i + 1])] for i, j in beside]
