"""The figure that our functions return to a user."""

import matplotlib.figure

from listdec_jax.output.plots import rendered


class Figure(matplotlib.figure.Figure):
    """Shows in a notebook, which Matplotlib's own does only once pyplot has drawn something there."""

    def _repr_png_(self) -> bytes:
        return rendered(self)
