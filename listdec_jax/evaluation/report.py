"""Rendering an evaluation as one HTML page that needs no other file. Its template is report.html.j2."""

import base64
import io
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from etils import epath
from matplotlib.figure import Figure
from PIL import Image

from listdec_jax.data.lists import CandidateList, Lists
from listdec_jax.evaluation.evaluate import read_record
from listdec_jax.evaluation.lists import Record
from listdec_jax.evaluation.tables import all_tables
from listdec_jax.ops.colour import to_rgb
from listdec_jax.plots import figure_png, heat_maps
from listdec_jax.training.workdir.saving import History

# These keep the page small, since it holds every picture.
_WRONG_DECISIONS_SHOWN = 3
_MEMBER_PIXELS = 320  # the longer side of a picture of a list's member
_PANEL_PIXELS = 480  # the longer side of a picture of a wrong decision
_JPEG_QUALITY = 85

# Zhang et al. 2024, Fig. 6, amplifies a difference by this much, around mid-grey.
_DIFFERENCE_GAIN = 25
_MID_GREY = 128


def render_report(results: dict[str, Any], history: History, examples: dict[str, Any]) -> str:
    """Returns the page.

    Args:
      results: The contents of `results.json`.
      history: The training's history, which is empty if nothing was trained.
      examples: For each set, what `illustrate` returned.
    """
    template = (resources.files(__package__) / "report.html.j2").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(template)
    curves = _data_uri(figure_png(_training_curves(history)), "png") if history else None
    return page.render(results=results, tables=all_tables(results["sets"]), curves=curves, examples=examples)


def illustrate(lists: Lists, folder: epath.Path) -> dict[str, Any]:
    """Draws a set's first list in full, and its first few wrong decisions. `folder` holds the records."""
    wrong = [index for index in range(len(lists)) if not _decision(read_record(folder, index))["right"]]
    shown = wrong[:_WRONG_DECISIONS_SHOWN]
    return {
        "list": _draw_list(lists[0], read_record(folder, 0)),
        "wrong_count": len(wrong),
        "wrong": [_draw_wrong_decision(lists[index], read_record(folder, index)) for index in shown],
    }


def _decision(record: Record) -> dict[str, Any]:
    """Returns the decision on the whole list, which a record holds first."""
    return next(iter(record["decisions"].values()))


def _draw_list(candidate_list: CandidateList, record: Record) -> dict[str, Any]:
    """Draws the frame and the score map of each member that decodes."""
    maps = heat_maps(record["maps"], *candidate_list.original.shape)
    members = [
        {
            "caption": _caption(candidate_list, record, member),
            "chosen": member == _decision(record)["chosen"],
            "frame": _thumbnail(to_rgb(candidate_list.frame(member)), _MEMBER_PIXELS),
            "map": _thumbnail(heat_map, _MEMBER_PIXELS),
        }
        for member, heat_map in zip(candidate_list.decodable, maps)
    ]
    return {
        "title": _title(candidate_list),
        "members": members,
        "undecodable": len(candidate_list) - len(members),
    }


def _draw_wrong_decision(candidate_list: CandidateList, record: Record) -> dict[str, Any]:
    """Draws the chosen frame, the intact one, and their difference, as in Zhang et al. 2024, Fig. 6."""
    member = _decision(record)["chosen"]
    chosen = to_rgb(candidate_list.frame(member))
    intact = to_rgb(candidate_list.frame(0))
    difference = intact.astype(int) - chosen
    amplified = np.clip(_DIFFERENCE_GAIN * difference + _MID_GREY, 0, 255).astype(np.uint8)
    panels = {
        f"chosen: {_caption(candidate_list, record, member)}": chosen,
        _caption(candidate_list, record, 0): intact,
        f"difference x {_DIFFERENCE_GAIN} + {_MID_GREY}": amplified,
        "where they differ": difference.any(axis=-1).astype(np.uint8) * 255,
    }
    return {
        "title": _title(candidate_list),
        "panels": {caption: _thumbnail(pixels, _PANEL_PIXELS) for caption, pixels in panels.items()},
    }


def _title(candidate_list: CandidateList) -> str:
    return f"{candidate_list.example['source'].decode()}, frame {candidate_list.example['frame_number']}"


def _caption(candidate_list: CandidateList, record: Record, member: int) -> str:
    name = f"flip at {candidate_list.column('position', 0)[member]:.2f}" if member else "intact"
    score = record["scores"][candidate_list.decodable.tolist().index(member)]
    return f"{name}, score {score:.5f}, {candidate_list.column('psnr')[member]:.2f} dB"


def _training_curves(history: History) -> Figure:
    """Plots each of the main metrics that the run logged, for training and for validation."""
    logged = {key for entry in history for key in entry}
    names = [name for name in ("loss", "regression", "misranked") if f"train/{name}" in logged]
    figure = Figure(figsize=(4 * len(names), 3), layout="constrained")
    (row_of_axes,) = figure.subplots(1, len(names), squeeze=False)
    for axes, name in zip(row_of_axes, names):
        for split, style in (("train", "-"), ("validation", "o-")):
            key = f"{split}/{name}"
            points = [(entry["step"], entry[key]) for entry in history if key in entry]
            axes.plot(*zip(*points), style, label=split)
        axes.set(title=name, xlabel="step", ylim=(0, None))
        axes.legend()
    return figure


def _thumbnail(pixels: np.ndarray, side: int) -> str:
    """Shrinks a picture to at most `side` pixels each way, and returns it as a data URI."""
    image = Image.fromarray(pixels)
    image.thumbnail((side, side))
    buffer = io.BytesIO()
    image.save(buffer, "JPEG", quality=_JPEG_QUALITY)
    return _data_uri(buffer.getvalue(), "jpeg")


def _data_uri(data: bytes, image_format: str) -> str:
    return f"data:image/{image_format};base64,{base64.b64encode(data).decode()}"
