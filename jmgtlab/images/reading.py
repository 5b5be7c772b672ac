"""Reading an image file of any format, as an array over x, y and z in metres."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from jmgtlab.errors import CaseError, JmgtlabError
from jmgtlab.images import array_files
from jmgtlab.images.orienting import oriented
from jmgtlab.images.voxels import Voxels
from jmgtlab.syntax.table import as_list
from jmgtlab.syntax.units import pretty, to_si
from jmgtlab.system.environment import missing_libraries_named
from jmgtlab.system.files import PathLike

# One length for all axes, or one for each, as a user states them.
type Lengths = float | str | Sequence[float | str]

_ENDINGS = {
    "NIfTI": (".nii", ".nii.gz", ".hdr", ".img", ".hdr.gz", ".img.gz"),
    "NRRD": (".nrrd", ".nhdr"),
    "NPY": (".npy",),
    "NPZ": (".npz",),
    "MAT": (".mat",),
    "a picture": (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff"),
}
_TAKEN_BY = {"variable": ("NPZ", "MAT"), "transform": ("NIfTI",), "unit": ("NIfTI", "NRRD")}
# In metres. A larger voxel is a number of millimetres that has lost its unit.
_LARGEST_VOXEL = 0.05


def read_image(
    path: PathLike,
    *,
    spacing: Lengths | None = None,
    origin: Lengths | None = None,
    variable: str | None = None,
    labels: bool | None = None,
    transform: str | None = None,
    unit: str | None = None,
) -> xr.DataArray:
    """Read a NIfTI, NRRD, NumPy or MAT file, a DICOM series, or a picture such as a PNG.

    A picture's x runs to the right and its y upwards. Its values are its grey levels as they are stored.

    Oblique or uneven slices are resampled, and what the scan does not cover takes its lowest value. No name or
    identifier of the patient is kept.

    Parameters
    ----------
    path : str or path-like
        The file, or any file or folder of a DICOM series.
    spacing : float or str or list, optional
        The size of a voxel in metres, as one length or one for each axis. Give it only for a file that does not state
        its own geometry. The array's first index runs along x.
    origin : float or str or list, optional
        The centre of the first voxel in metres, for a file with no geometry. The default is 0.
    variable : str, optional
        The name of the array to read from an NPZ or MAT file. By default it is the file's only image.
    labels : bool, optional
        Whether the image holds labels, which are resampled by the nearest voxel. By default it is taken to hold labels
        if it has at most 1024 distinct whole numbers, and is not a DICOM series of CT or MR.
    transform : {"qform", "sform"}, optional
        Which of a NIfTI file's two transforms places the image in space. If you name neither, they must agree.
    unit : str, optional
        The unit of the lengths in a NIfTI or NRRD header. By default it is the header's own, or else millimetres.

    Returns
    -------
    xarray.DataArray
        The voxels over ascending (x, y, z) in metres, in the patient's RAS frame. Its axes point towards the right, the
        front and the top. An axis of one voxel becomes a scalar coordinate.

    Raises
    ------
    CaseError
        If the file is missing, damaged or of another format, or if its geometry is unknown or ambiguous.

    Examples
    --------
    >>> np.save("speed.npy", np.full((4, 3, 2), 1500.0))
    >>> image = jl.read_image("speed.npy", spacing="2 mm")
    >>> image.dims, image.x.values.tolist()
    (('x', 'y', 'z'), [0.0, 0.002, 0.004, 0.006])
    """
    file = Path(path).expanduser()
    try:
        with missing_libraries_named():
            voxels = _read(file, variable, transform, unit)
        image = oriented(voxels, _affine(voxels, spacing, origin), labels)
    except CaseError as error:
        raise CaseError(f"Cannot read the image {path}: {error}") from None
    facts = {"modality": voxels.modality, "nifti_frame": voxels.nifti_frame}
    return image.assign_attrs({name: fact for name, fact in facts.items() if fact})


def _format_of(path: Path) -> str:
    if not path.exists():
        raise CaseError("there is no such file or folder. Check the path.")
    if path.is_dir():
        return "DICOM"
    for name, endings in _ENDINGS.items():
        if path.name.lower().endswith(endings):
            return name
    with path.open("rb") as file:
        if file.read(132)[128:] == b"DICM":
            return "DICOM"
    raise CaseError("it is not NIfTI, DICOM, NRRD, NumPy, MAT or a picture such as PNG. Convert it to one of them.")


def _read(path: Path, variable: str | None, transform: str | None, unit: str | None) -> Voxels:
    kind = "an image"
    try:
        kind = _format_of(path)
        for name, value in {"variable": variable, "transform": transform, "unit": unit}.items():
            if value is not None and kind not in _TAKEN_BY[name]:
                raise CaseError(f"{name} is only for {' and '.join(_TAKEN_BY[name])} files. Leave it out.")
        voxels = _read_as(kind, path, variable, transform, unit)
    except (JmgtlabError, ImportError, Warning):
        raise
    except PermissionError:
        raise CaseError("you may not read it. Check its permissions.") from None
    except Exception as error:  # the readers raise many unrelated types
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise CaseError(f"it is cut short, damaged or not {kind} ({cause}). Copy or export it again.") from None
    dtype = np.float32 if voxels.values.dtype.kind == "f" else voxels.values.dtype.newbyteorder("=")
    return replace(voxels, values=voxels.values.astype(dtype, copy=False))


def _read_as(kind: str, path: Path, variable: str | None, transform: str | None, unit: str | None) -> Voxels:
    if kind == "DICOM":
        from jmgtlab.images.dicom_series import read_dicom

        return read_dicom(path)
    if kind == "NIfTI":
        from jmgtlab.images.nifti_file import read_nifti

        return read_nifti(path, transform, unit)
    if kind == "NRRD":
        from jmgtlab.images.nrrd_file import read_nrrd

        return read_nrrd(path, unit)
    if kind == "a picture":
        return array_files.read_picture(path)
    if kind == "NPY":
        return array_files.read_npy(path)
    return array_files.read_npz(path, variable) if kind == "NPZ" else array_files.read_mat(path, variable)


def _affine(voxels: Voxels, spacing: Lengths | None, origin: Lengths | None) -> np.ndarray:
    """Return the affine (4, 4) of the file, or for a file with no geometry the one that `spacing` and `origin` give."""
    if voxels.affine is not None:
        if spacing is not None or origin is not None:
            raise CaseError("it has a geometry of its own. Leave out spacing and origin.")
        return voxels.affine
    if spacing is None:
        raise CaseError(f'it {voxels.lack}. Give the size of a voxel, as in spacing="0.5 mm", and any origin.')
    dimension = voxels.values.ndim
    steps = _lengths("spacing", spacing, dimension)
    if not steps.all():
        raise CaseError("spacing cannot be 0. Give the distance between the centres of voxels.")
    if (largest := np.abs(steps).max()) > _LARGEST_VOXEL:
        raise CaseError(
            f'a spacing of {pretty(largest, "m")} is too large. A bare number is in metres: write "0.5 mm".'
        )
    affine = np.diag([largest, largest, largest, 1])
    affine[:dimension, :dimension] = np.diag(steps)
    affine[:dimension, 3] = _lengths("origin", 0 if origin is None else origin, dimension)
    return affine


def _lengths(name: str, stated: Lengths, dimension: int) -> np.ndarray:
    try:
        lengths = [to_si(each, "m") for each in as_list(stated)]
    except ValueError as error:
        raise CaseError(f"{name}: {error}") from None
    if len(lengths) not in (1, dimension):
        raise CaseError(f"it has {dimension} axes, and {name} has {len(lengths)}. Give one length, or one for each.")
    return np.broadcast_to(lengths, dimension)
