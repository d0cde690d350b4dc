"""Rendering an evaluation as one HTML page that needs no other file. Its template is report.html.j2."""

import base64
import io
import shlex
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from etils import epath
from matplotlib.figure import Figure
from PIL import Image

from listdec_jax.data.lists import CandidateList, Lists
from listdec_jax.evaluation.evaluate import read_record
from listdec_jax.evaluation.explain import DIFFERENCE, amplified_difference, caption
from listdec_jax.evaluation.lists import Record, whole_decision
from listdec_jax.evaluation.tables import all_tables, seen_clips_warning, subject_of
from listdec_jax.ops.colour import to_rgb
from listdec_jax.output.plots import heat_maps, rendered
from listdec_jax.output.progress import progress
from listdec_jax.training.workdir.saving import History

# These keep the page small, since it holds every picture.
_PIXELS = 320  # the longer side of a picture
_JPEG_QUALITY = 85


def render_report(results: dict[str, Any], history: History, examples: dict[str, Any]) -> str:
    """Returns the page.

    Args:
      results: The contents of `results.json`.
      history: The training's history, which is empty if nothing was trained.
      examples: For each set, what `illustrate` returned.
    """
    template = (resources.files(__package__) / "report.html.j2").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.filters["quoted"] = shlex.quote
    page = environment.from_string(template)
    curves = _data_uri(rendered(_training_curves(history)), "png") if history else None
    return page.render(
        results=results,
        subject=subject_of(results),
        warning=seen_clips_warning(results),
        tables=all_tables(results["sets"]),
        curves=curves,
        examples=examples,
    )


def illustrate(lists: Lists, folder: epath.Path, wrong: list[int]) -> dict[str, Any]:
    """Draws a set's first list in full, and the `wrong` ones' decisions. `folder` holds the records."""
    return {
        "list": _draw_list(lists[0], read_record(folder, 0)),
        "wrong": {
            index: _draw_wrong_decision(lists[index], read_record(folder, index))
            for index in progress(wrong, "drawing the failures", "list", leave=False)
        },
    }


def _draw_list(candidate_list: CandidateList, record: Record) -> dict[str, Any]:
    """Draws the frame and the score map of each member that decodes."""
    maps = heat_maps(record["maps"], *candidate_list.original.shape)
    members = [
        {
            "caption": caption(record, member),
            "chosen": member == whole_decision(record)["chosen"],
            "frame": _thumbnail(to_rgb(candidate_list.frame(member))),
            "map": _thumbnail(heat_map),
        }
        for member, heat_map in zip(candidate_list.decodable, maps)
    ]
    return {"title": _title(record), "members": members, "undecodable": len(candidate_list) - len(members)}


def _draw_wrong_decision(candidate_list: CandidateList, record: Record) -> dict[str, Any]:
    """Draws the chosen frame, the intact one, and their difference, as in Zhang et al. 2024, Fig. 6."""
    member = whole_decision(record)["chosen"]
    chosen = to_rgb(candidate_list.frame(member))
    intact = to_rgb(candidate_list.frame(0))
    panels = {
        f"chosen: {caption(record, member)}": chosen,
        caption(record, 0): intact,
        DIFFERENCE: amplified_difference(intact, chosen),
        "where they differ": (intact != chosen).any(axis=-1).astype(np.uint8) * 255,
    }
    return {"title": _title(record), "panels": {text: _thumbnail(pixels) for text, pixels in panels.items()}}


def _title(record: Record) -> str:
    return f"{record['clip']}, frame {record['frame']}"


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


def _thumbnail(pixels: np.ndarray) -> str:
    """Shrinks a picture, and returns it as a data URI."""
    image = Image.fromarray(pixels)
    image.thumbnail((_PIXELS, _PIXELS))
    buffer = io.BytesIO()
    image.save(buffer, "JPEG", quality=_JPEG_QUALITY)
    return _data_uri(buffer.getvalue(), "jpeg")


def _data_uri(data: bytes, image_format: str) -> str:
    return f"data:image/{image_format};base64,{base64.b64encode(data).decode()}"
