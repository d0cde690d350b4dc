"""The report: one HTML page that needs no other file."""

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
from listdec_jax.training.saving import History

_WRONG_SHOWN = 3


def render_report(results: dict[str, Any], history: History, examples: dict[str, Any]) -> str:
    template = (resources.files(__package__) / "report.html.j2").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(template)
    curves = _uri(figure_png(_curves(history)), "png") if history else None
    return page.render(results=results, tables=all_tables(results["sets"]), curves=curves, examples=examples)


def illustrate(lists: Lists, folder: epath.Path) -> dict[str, Any]:
    """A set's first list in full, and its first wrong decisions."""
    wrong = [i for i in range(len(lists)) if not _decision(read_record(folder, i))["right"]]
    return {
        "list": _whole_list(lists[0], read_record(folder, 0)),
        "wrong_count": len(wrong),
        "wrong": [_wrong_decision(lists[i], read_record(folder, i)) for i in wrong[:_WRONG_SHOWN]],
    }


def _decision(record: Record) -> dict[str, Any]:
    return next(iter(record["decisions"].values()))


def _whole_list(candidate_list: CandidateList, record: Record) -> dict[str, Any]:
    maps = heat_maps(record["maps"], *candidate_list.original.shape)
    members = [
        {
            "caption": _caption(candidate_list, record, member),
            "chosen": member == _decision(record)["chosen"],
            "frame": _thumbnail(to_rgb(candidate_list.frame(member)), 320),
            "map": _thumbnail(heat_map, 320),
        }
        for member, heat_map in zip(candidate_list.decodable, maps)
    ]
    return {
        "title": _title(candidate_list),
        "members": members,
        "undecodable": len(candidate_list) - len(members),
    }


def _wrong_decision(candidate_list: CandidateList, record: Record) -> dict[str, Any]:
    """As in Zhang et al. 2024, Fig. 6: the difference times 25 around grey, and where it is not zero."""
    member = _decision(record)["chosen"]
    chosen, intact = to_rgb(candidate_list.frame(member)), to_rgb(candidate_list.frame(0))
    difference = intact.astype(int) - chosen
    panels = {
        f"chosen: {_caption(candidate_list, record, member)}": chosen,
        _caption(candidate_list, record, 0): intact,
        "difference x 25 + 128": np.clip(25 * difference + 128, 0, 255).astype(np.uint8),
        "where they differ": difference.any(-1).astype(np.uint8) * 255,
    }
    return {
        "title": _title(candidate_list),
        "panels": {caption: _thumbnail(rgb, 480) for caption, rgb in panels.items()},
    }


def _title(candidate_list: CandidateList) -> str:
    return f"{candidate_list.example['source'].decode()}, frame {candidate_list.example['frame_number']}"


def _caption(candidate_list: CandidateList, record: Record, member: int) -> str:
    name = f"flip at {candidate_list.column('position', 0)[member]:.2f}" if member else "intact"
    score = record["scores"][candidate_list.decodable.tolist().index(member)]
    return f"{name}, score {score:.5f}, {candidate_list.column('psnr')[member]:.2f} dB"


def _curves(history: History) -> Figure:
    logged = {key for entry in history for key in entry}
    names = [name for name in ("loss", "regression", "misranked") if f"train/{name}" in logged]
    figure = Figure((4 * len(names), 3), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names):
        for split, style in (("train", "-"), ("validation", "o-")):
            points = [(entry["step"], entry[key]) for entry in history if (key := f"{split}/{name}") in entry]
            axes.plot(*zip(*points), style, label=split)
        axes.set(title=name, xlabel="step", ylim=(0, None))
        axes.legend()
    return figure


def _thumbnail(pixels: np.ndarray, side: int) -> str:
    image, buffer = Image.fromarray(pixels), io.BytesIO()
    image.thumbnail((side, side))
    image.save(buffer, "JPEG", quality=85)
    return _uri(buffer.getvalue(), "jpeg")


def _uri(data: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
