"""Tables in netCDF groups, a variable a column."""

from __future__ import annotations

import json
from collections.abc import Mapping

import netCDF4
import numpy as np
import pandas as pd


def write_table(group: netCDF4.Group, table: pd.DataFrame) -> None:
    """Write the columns. Texts repeat from row to row, so they are positions in a list of labels."""
    group.createDimension("row", len(table))
    for name, column in table.infer_objects().items():
        values, attributes = column.to_numpy(), {}
        if values.dtype.kind in "bM":
            attributes = {"dtype": str(values.dtype)}
            values = values.astype("i1" if values.dtype.kind == "b" else "i8")
        elif values.dtype.kind not in "iuf":
            codes, labels = pd.factorize(values)
            values, attributes = codes.astype("i4"), {"labels": json.dumps(list(map(str, labels)))}
        variable = group.createVariable(name, values.dtype, ["row"], compression="zlib", fletcher32=True)
        variable.setncatts(attributes)
        variable[:] = values


def read_table(group: netCDF4.Group) -> pd.DataFrame:
    """Read what `write_table` wrote."""
    group.set_auto_mask(False)
    columns = {}
    for name, variable in group.variables.items():
        values, attributes = variable[:], variable.__dict__
        if "labels" in attributes:
            # The position -1 stands for a missing text.
            values = np.array([*json.loads(attributes["labels"]), None], dtype=object)[values]
        columns[name] = values.astype(attributes["dtype"]) if "dtype" in attributes else values
    return pd.DataFrame(columns)


def write_labelled(group: netCDF4.Group, table: pd.DataFrame) -> None:
    """Write a table with its index. The user names levels and columns, so the variables are only numbered."""
    index = table.index
    parts = [*(index.get_level_values(level) for level in range(index.nlevels)), *(table[name] for name in table)]
    group.setncatts({"levels": json.dumps(index.names, default=str), "columns": json.dumps(list(table), default=str)})
    write_table(group, pd.DataFrame({f"column_{place}": part.to_numpy() for place, part in enumerate(parts)}))


def read_labelled(group: netCDF4.Group) -> pd.DataFrame:
    """Read what `write_labelled` wrote."""
    table, levels = read_table(group), json.loads(group.levels)
    table = table.set_index(list(table)[: len(levels)]).rename_axis(levels)
    return table.set_axis(json.loads(group.columns), axis=1)


def write_arrays(group: netCDF4.Group, arrays: Mapping[str, np.ndarray]) -> None:
    """Write arrays of numbers, of any shape, as one flat variable each."""
    for name, array in arrays.items():
        values = np.ravel(array.astype("i1") if array.dtype.kind == "b" else array)
        group.createDimension(f"{name} size", len(values))
        variable = group.createVariable(
            name, values.dtype, [f"{name} size"], compression="zlib", complevel=1, fletcher32=True
        )
        variable.setncatts({"dtype": str(array.dtype), "sizes": json.dumps(array.shape)})
        variable[:] = values


def read_arrays(group: netCDF4.Group) -> dict[str, np.ndarray]:
    """Read what `write_arrays` wrote."""
    group.set_auto_mask(False)
    return {
        name: variable[:].astype(variable.getncattr("dtype")).reshape(json.loads(variable.sizes))
        for name, variable in group.variables.items()
    }
