"""Gather fields from a file for each run, and bring them to one mesh and one list of times."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayesfgp.data.files.binary import file_kind
from bayesfgp.data.files.dates import converted
from bayesfgp.data.files.frames import is_xarray
from bayesfgp.data.files.limits import check_field
from bayesfgp.data.files.table import open_source
from bayesfgp.data.files.units import Units
from bayesfgp.data.meshes.carrying import carried, carrying_note
from bayesfgp.data.meshes.mesh import Mesh
from bayesfgp.data.meshes.netcdf import as_dataset, fields_in, holds_fields
from bayesfgp.data.meshes.reading import Fields, NoLibrary, is_mesh_source, read_fields
from bayesfgp.data.runs.fields import keeping, without_masked
from bayesfgp.data.runs.layout import as_index
from bayesfgp.data.runs.mesh_layout import MeshLayout
from bayesfgp.data.runs.outputs import OutputTable
from bayesfgp.data.runs.per_run.gathering import RunFiles, notes_once
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import count, listing

_TRIED = 3  # files, in which to look for fields: the first may be of a run that failed
# Of a domain's volume, or of its span along an axis. Meshing one domain anew changes those less.
_CHANGED = 0.002


def are_fields(paths: Sequence[Path], is_expected: bool) -> bool:
    """Whether the runs' files hold fields. Any netCDF does if that `is_expected`."""
    present = [path for path in paths if path.is_file()]
    for path in present[:_TRIED]:
        try:
            if is_mesh_source(path):
                return True
            content = open_source(path, "outputs").content if file_kind(path) == "netCDF" else None
        except (InputError, OSError):
            continue
        return is_xarray(content) and (is_expected or holds_fields(as_dataset(content)))
    return False


def _read(path: Path, wanted: list[str]) -> Fields:
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if is_mesh_source(path):
        return read_fields(path, wanted)
    opened = open_source(path, "outputs")
    if not is_xarray(opened.content):
        raise InputError(f"{path} is not netCDF, as the other files are.")
    fields = fields_in(as_dataset(opened.content), str(path), wanted)
    return fields._replace(notes=[*opened.notes, *fields.notes])


def _read_all(paths: list[Path], wanted: list[str], failed: dict[Path, str]) -> dict[Path, Fields]:
    """Files that are on one mesh share it."""
    read, last = dict[Path, Fields](), list[Mesh]()
    for path in paths:
        try:
            fields = _read(path, wanted)
        except NoLibrary:
            raise
        except InputError as error:
            failed[path] = str(error)
            continue
        if not read:
            check_field(len(paths), sum(own.size for own in fields.values.values()))
        mesh = next((mesh for mesh in last if mesh.is_like(fields.mesh)), fields.mesh)
        read[path], last = fields._replace(mesh=mesh), list(dict.fromkeys([*last[:1], mesh]))
    return read


def _usual(read: dict[Path, Fields]) -> Fields:
    """One that has the most usual names, times and mesh. Among equals it has the most times, and the most nodes."""
    some = list(read.values())
    for key, size in (
        (lambda one: frozenset(one.values), lambda one: len(one.values)),
        (
            lambda one: tuple(own.tobytes() for own in one.times.values()),
            lambda one: sum(map(len, one.times.values())),
        ),
    ):
        counts = Counter(map(key, some))
        best = max(some, key=lambda one: (counts[key(one)], size(one)))
        some = [one for one in some if key(one) == key(best)]
    meshes = Counter(one.mesh for one in read.values())
    mesh = max(meshes, key=lambda own: (meshes[own], len(own)))
    return next(one for one in read.values() if one.mesh is mesh)._replace(
        values=best.values, times=best.times
    )


def _values(path: Path, fields: Fields, layout: MeshLayout, units: Units, notes: list[str]) -> Array:
    """Shape (fields × times, its own sites), at the layout's times."""
    from scipy.interpolate import make_interp_spline

    if lacking := [name for name in layout.output_names if name not in fields.values]:
        raise InputError(f"{path} lacks {listing(lacking)}, which most files have.")
    if other := [name for name in layout.output_names if fields.units.get(name) != units.get(name)]:
        raise InputError(f"{path} has {listing(other)} in other units than most files have.")
    values = np.array([fields.values[name] for name in layout.output_names], dtype=float)
    if np.isinf(values).any() or np.isnan(values).all():
        raise InputError(f"{path} has values that are infinite, or none at all.")
    if len(fields.times) != len(layout.times):
        raise InputError(
            f"{path} has {'several steps' if fields.times else 'only one step'}, unlike most files."
        )
    for (dim, own), wanted in zip(fields.times.items(), layout.times.values(), strict=True):
        steps: Array | None = as_index(own, dim)
        if fields.units.get(dim) != units.get(dim):
            steps = converted(as_index(own, dim), fields.units.get(dim, ""), units.get(dim, ""), {"standard"})
        if steps is None or np.any(np.diff(steps) <= 0):
            raise InputError(
                f"{path} has a {dim!r} that does not increase, or is in other units than most files have."
            )
        if steps.shape != wanted.shape or not np.allclose(steps, wanted, rtol=1e-6, atol=0):
            values = make_interp_spline(steps, values, k=1, axis=1, check_finite=False)(
                wanted, extrapolate=False
            )
            notes.append(
                f"Some runs have their own points of {dim!r}. They were read at the usual ones by straight lines, "
                "whose error the bands do not allow for, and are missing beyond their own ends."
            )
    return values.reshape(-1, values.shape[-1])


def gather_fields(
    files: RunFiles, wanted: Sequence[str], common: Mesh | None, units: Units, notes: list[str]
) -> OutputTable:
    """A row for each of the inputs' runs, on the `common` mesh or the most usual. Their units are added to `units`."""
    failed: dict[Path, str] = {}
    if not (read := _read_all(list(files.rows), list(wanted), failed)):
        raise InputError(f"None of {files.name} could be used. {next(iter(failed.values()))}")
    usual, own_notes = _usual(read), notes_once({path: one.notes for path, one in read.items()})
    mesh = usual.mesh if common is None or common.is_like(usual.mesh) else replace(common, kept=None)
    layout = MeshLayout.of(list(usual.values), mesh, usual.times, usual.axes if mesh is usual.mesh else None)
    y = np.full((len(files.inputs), layout.size), np.nan)
    variance = np.zeros((layout.size // len(mesh), len(mesh)))
    moved, morphed, is_covered = 0, 0, np.ones(len(mesh), dtype=bool)
    is_morphing = _is_morphing([one.mesh for one in read.values()], mesh)
    for path in list(read):
        fields = read.pop(path)  # which frees its memory
        try:
            values = _values(path, fields, layout, usual.units, own_notes)
            if is_morphing:
                morphed += 1
            elif not fields.mesh.is_like(mesh):
                (values,), error = carried(values[None], fields.mesh, mesh, str(path))
                is_covered &= ~np.isnan(values).all(axis=0)
                variance, moved = variance + error, moved + bool(error.any())
            y[files.rows[path]] = values.ravel()
        except InputError as error:
            failed[path] = str(error)
    notes += [*files.notes_on(failed), *dict.fromkeys(own_notes)]
    units |= usual.units
    if morphed:
        notes.append(
            "The runs have one mesh whose shape changes. Each node was followed as it moves, and the coordinates are "
            "those of one run."
        )
    if moved:
        layout = replace(layout, carried=variance.ravel() / (len(files.rows) - len(failed)))
        cause = f"{count(moved, 'run')} had other meshes"
        notes.append(
            carrying_note(cause, layout.output_names, y, variance / moved) + " The bands allow for it."
        )
    rows = pd.DataFrame(index=files.inputs.index)
    rows.attrs["source"] = files.name
    block = OutputTable(y, layout, rows)
    if not is_covered.all() and common is None:
        notes.append(
            f"Left out, since some runs' meshes do not reach them: {count(int(np.sum(~is_covered)), 'node')}."
        )
        return keeping(block, is_covered)
    return without_masked(block, usual.mask if mesh is usual.mesh else None)


def _is_morphing(meshes: list[Mesh], common: Mesh) -> bool:
    """Whether the meshes differ only in where their nodes lie, and so much that their domains differ too."""
    others = [mesh for mesh in dict.fromkeys(meshes) if not mesh.is_like(common)]
    if not (others and common.has_cells and all(mesh.has_cells_of(common) for mesh in others)):
        return False
    sizes = np.array([replace(mesh).weights.sum() for mesh in [common, *others]])
    boxes = np.array([[mesh.points.min(axis=0), mesh.points.max(axis=0)] for mesh in [common, *others]])
    return bool(
        np.ptp(sizes) > _CHANGED * sizes[0]
        or np.any(np.ptp(boxes, axis=0) > _CHANGED * np.ptp(boxes[0], axis=0))
    )
