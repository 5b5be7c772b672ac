"""Axes, a colour bar and outlines around a PyVista picture, for files and notebooks."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from jmgtlab.case.model import Case
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.results.wording import labelled
from jmgtlab.views import surfaces
from jmgtlab.views.canvas import Shot
from jmgtlab.views.outlines import interfaces, source_lines
from jmgtlab.views.stage import length_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

SOURCE_COLOUR = "#1b9e77"
LESION_COLOUR = "#35d0ff"
REGION_COLOUR = "#8c8c8c"
# A picture whose ratio of height to width is below this has no room for a colour bar's label at its side.
_LOW = 0.5


def new_axes(aspect: float) -> "Axes":
    """Return the axes of a new figure, for a picture whose height is `aspect` times its width."""
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(7.5, 1 + 5.6 * aspect + (aspect < _LOW)), layout="compressed")[1]


def fit_figure(axes: Any) -> None:
    """Lay out the figure twice, so that its labels stay on the page.

    Saving makes only one pass of the layout, which leaves labels off the page if the aspect is fixed.
    """
    for _ in range(2):
        axes.figure.get_layout_engine().execute(axes.figure)


def label_axes(axes: "Axes", mesh: StoredMesh, window: surfaces.Window) -> None:
    divisor, unit = length_unit(mesh)
    limits = np.divide(window, divisor)
    axes.set(xlim=limits[:2], ylim=limits[2:], xlabel=labelled("x", unit), ylabel=labelled("y", unit))
    axes.yaxis.set_visible(mesh.dimension > 1)


def frame(
    axes: Any, pixels: np.ndarray, mesh: StoredMesh, case: Case, shot: Shot, with_sources: bool = True
) -> "AxesImage":
    """Draw `pixels` on Matplotlib `axes`, and return the image, whose data can be swapped."""
    if shot.style == "flat":
        divisor, window = length_unit(mesh)[0], shot.window or surfaces.plane_extent(mesh)
        image = axes.imshow(pixels, extent=tuple(np.divide(window, divisor)))
        boundaries = interfaces(mesh, case) / divisor
        outlines = LineCollection(list(boundaries), colors=REGION_COLOUR, linewidths=0.8, capstyle="round")
        axes.add_collection(outlines, autolim=False)
        for line in source_lines(mesh, case) if with_sources else ():
            axes.plot(*(line / divisor).T, color=SOURCE_COLOUR, linewidth=3, solid_capstyle="butt")
        label_axes(axes, mesh, window)
    else:
        image = axes.imshow(pixels)
        axes.set_axis_off()
    colours = ScalarMappable(Normalize(*shot.scale.limits), shot.scale.colormap)
    if shot.style == "flat" and pixels.shape[0] < _LOW * pixels.shape[1]:
        axes.figure.colorbar(colours, ax=axes, location="bottom", aspect=40, label=shot.scale.label)
    else:
        axes.figure.colorbar(colours, cax=axes.inset_axes([1.03, 0, 0.035, 1]), label=shot.scale.label)
    return image


def draw_lesion(axes: "Axes", mesh: StoredMesh, outline: np.ndarray) -> None:
    segments = outline / length_unit(mesh)[0]
    axes.add_collection(
        LineCollection(list(segments), colors=LESION_COLOUR, linewidths=1, capstyle="round"), autolim=False
    )
