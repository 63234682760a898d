"""Tell a file's format from its content, and pick the one table in it that is meant."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.names import listed, shown
from pyomo_epi.base.text import decode, read_bytes
from pyomo_epi.tables import matfile, octave
from pyomo_epi.tables.delimited import split_text
from pyomo_epi.tables.entry import Axis, Entry
from pyomo_epi.tables.grid import Grid, Unclear
from pyomo_epi.tables.limits import MAX_FILE_BYTES
from pyomo_epi.tables.matrices import field_of
from pyomo_epi.tables.names import heading_test
from pyomo_epi.tables.workbook import read_sheets
from pyomo_epi.tables.workspace import workspace_grids

_REFUSED_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as .xlsx or CSV",
    b"\x89HDF": "an HDF5 file. In MATLAB or Octave, save it with save('-v7', name)",
    b"Octave-1-": "in Octave's binary format. Save it with save('-v7', name)",
    b"MATLAB 7.": "a MATLAB v7.3 file. Save it with save(name, '-v7')",
    b"\x1f\x8b": "a compressed file. Unpack it first",
    b"\x93NUMPY": "a NumPy file. Save it with numpy.savetxt",
    b"%PDF-": "a PDF file. Save the table as CSV",
}


def load_grid(entry: Entry, is_wanted: Callable[[str], bool], axes: Sequence[Axis] = ()) -> Grid:
    """The file's table. Among several, the one that is named, or holds a name, that is wanted."""

    def is_needed(variable: str) -> bool:
        return is_wanted(variable) or is_wanted(field_of(variable)) or variable == entry.name

    content, source = read_bytes(entry.file, MAX_FILE_BYTES), str(entry.file)
    for signature in filter(content.startswith, _REFUSED_FORMATS):
        raise InputError(f"{source}: this is {_REFUSED_FORMATS[signature]}.")
    is_workbook = content.startswith(b"PK\x03\x04")
    if entry.sheet and not is_workbook:
        raise Unclear(f"{source}: only a workbook has sheets.", {"Without it": {"sheet": None}})
    if is_workbook:
        grids = read_sheets(content, source, entry.sheet)
    elif content.startswith(b"MATLAB 5.0 MAT-file"):
        arrays = matfile.read_arrays(content, source, is_needed)
        grids = workspace_grids(arrays, entry, is_wanted, axes)
    elif entry.file.suffix.lower() == ".mat" and b"\0\0\0" in content[:20]:
        mend = "Save it with save(name, '-v7')."
        raise InputError(f"{source}: the MATLAB file is damaged or of version 4. {mend}")
    elif octave.VARIABLE.search(text := decode(content, entry.file)):
        grids = workspace_grids(octave.read_arrays(text, source), entry, is_wanted, axes)
    else:
        grids = [split_text(text, source)]
    if not (grids := list(filter(len, grids))):
        raise InputError(f"{source}: the file is empty. Save or export the table again.")
    if len(grids) == 1:
        return grids[0]
    is_name = heading_test([entry.column]) if entry.column else is_wanted
    fitting = [g for g in grids if any(map(is_name, filter(None, {g.name}.union(*g.top_rows))))]
    if len(fitting) == 1:
        return fitting[0].noting(f"Of {len(grids)} tables, only {shown(fitting[0].name)} was read.")
    names, key = [grid.name for grid in fitting or grids], "sheet" if is_workbook else "column"
    raise Unclear(
        f"{source}: the file holds several tables ({listed(map(shown, names))}) and their names do "
        "not show which is meant." + ("" if entry.name else " Save that one by itself."),
        {f"To read {shown(name)}": {key: name} for name in names},
    )
