"""What the page hands out, as bytes."""

import io
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from jmgtlab.app.panels.player import FRAMES_PER_SECOND
from jmgtlab.app.state.animations import Animation
from jmgtlab.results.files import storage
from jmgtlab.syntax.units import pretty
from jmgtlab.views.canvas import Canvas, Shot
from jmgtlab.views.framing import SOURCE_COLOUR, draw_lesion, frame
from jmgtlab.views.render_thread import on_render_thread
from jmgtlab.views.stage import length_unit
from jmgtlab.views.stills import STILL_BUDGET

# This maps the name of each possible download to the function that makes it.
Writers = dict[str, Callable[[], bytes]]
# A steady state's movie repeats its period so many times.
_LOOPS = 6


def dataset_file(dataset: xr.Dataset) -> bytes:
    """Return a dataset as the bytes of a NetCDF file."""
    with tempfile.TemporaryDirectory() as folder:
        storage.save(dataset, Path(folder) / "run.nc")
        return (Path(folder) / "run.nc").read_bytes()


def _mark_point(axes: Axes, animation: Animation) -> None:
    if animation.point is not None and len(animation.point) > 1:
        x, y = np.divide(animation.point[:2], length_unit(animation.mesh)[0])
        axes.plot(
            x, y, "o", color="white", markeredgecolor=SOURCE_COLOUR, markeredgewidth=2, scalex=False, scaley=False
        )


def _framed(animation: Animation, indices: range, shot: Shot, dpi: int) -> Iterator[np.ndarray]:
    """Yield an RGB picture (row, column, colour) of each frame, with axes, a colour bar and the time."""
    figure, canvas, image = Figure(figsize=(8, 5.6), dpi=dpi, layout="compressed"), Canvas(), None
    paper, axes = FigureCanvasAgg(figure), figure.add_subplot()
    shot = replace(shot, style="flat", pixels=(1000, 200)) if shot.style == "curve" else shot
    zoom = 6.5 * dpi / shot.pixels[0]
    shot = replace(shot, pixels=(round(shot.pixels[0] * zoom), min(round(shot.pixels[1] * zoom), 3000)))
    try:
        for index in indices:
            pixels = on_render_thread(canvas.draw, animation.mesh, animation.frame(index), shot).result()
            if image is None:
                image = frame(axes, pixels, animation.mesh, animation.case, shot)
                if shot.style == "flat":
                    draw_lesion(axes, animation.mesh, animation.outline)
                    _mark_point(axes, animation)
            else:
                image.set_data(pixels)
                figure.set_layout_engine("none")
            medium = animation.case.medium
            moment = f",   t = {pretty(animation.times[index], 's')}" if len(animation.times) else ""
            subject = f"\n{animation.subject}" * bool(animation.subject)
            axes.set_title(f"τ = {pretty(medium.tau, 's')},   k × {medium.k_scale:g}{moment}{subject}", loc="left")
            paper.draw()
            yield np.asarray(paper.buffer_rgba())[..., :3].copy()
    finally:
        on_render_thread(canvas.close)


def png(animation: Animation, index: int, shot: Shot) -> bytes:
    file = io.BytesIO()
    (pixels,) = _framed(animation, range(index, index + 1), replace(shot, budget=STILL_BUDGET), dpi=200)
    Image.fromarray(pixels).save(file, "PNG")
    return file.getvalue()


def movie(animation: Animation, shot: Shot, report: Callable[[float], None]) -> bytes:
    """Return the animation as the bytes of an MP4 file, and call `report` with the share done after each frame."""
    import imageio_ffmpeg

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "field.mp4"
        with closing(imageio_ffmpeg.write_frames(path, (960, 672), fps=FRAMES_PER_SECOND, quality=7)) as writer:
            writer.send(None)
            loop = []
            for done, pixels in enumerate(_framed(animation, range(animation.ready), shot, dpi=120), start=1):
                writer.send(pixels)
                report(done / animation.ready)
                loop += [pixels] * bool(animation.period)
            for pixels in loop * (_LOOPS - 1):
                writer.send(pixels)
        return path.read_bytes()
