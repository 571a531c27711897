"""AnnData, as an object or an .h5ad file: `X` is samples × genes, and `obs` is the sheet."""

from typing import Any

import numpy as np
import pandas as pd

from repjax.core.names import listing
from repjax.errors import InputError
from repjax.study.reading.formats.contents import HDF5, Contents, chosen_layer, library, parsing
from repjax.study.reading.options import Options
from repjax.study.reading.raw import limits
from repjax.study.reading.raw.source import Source
from repjax.study.reading.tables.table import from_frame, from_matrix


def recognises(source: Source) -> bool:
    """Return whether the file is HDF5. Any that no earlier format took is tried as .h5ad."""
    return source.content.startswith(HDF5)


def read(source: Source) -> Contents:
    """Return the chosen matrix, with `obs` as its sheet. No other matrix is loaded."""
    kind = "an HDF5 file such as .h5ad"
    read_elem = library("anndata.io", "anndata", source, kind).read_elem
    h5py = library("h5py", "anndata", source, kind)
    with parsing(source, ".h5ad file"), h5py.File(source.stream()) as file:
        if not {"obs", "var"} <= {*file}:
            raise InputError(
                f"{source.name}: is an HDF5 file of {listing([*file])}, and neither AnnData nor "
                "BIOM; convert it to .h5ad"
            )
        paths = {name: f"layers/{name}" for name in file.get("layers", ())}
        paths = {"X": "X", "raw": "raw/X"} | paths
        stored = {name: file[path] for name, path in paths.items() if path in file}
        stored = {n: e for n, e in stored.items() if e.attrs.get("encoding-type") != "null"}
        layer = chosen_layer(source.name, stored, source.options.layer, "X", source.options.note)
        element = stored[layer]
        limits.check_values(source.name, *element.attrs.get("shape", getattr(element, "shape", ())))
        var = read_elem(file["raw/var" if paths[layer] == "raw/X" else "var"])
        return _contents(
            source.name, read_elem(element), read_elem(file["obs"]), var, source.options
        )


def from_anndata(data: Any, options: Options) -> Contents:
    """Return the chosen matrix and the sheet of an AnnData, in memory or backed by a file."""
    try:
        matrices = {"X": data.X}
    except KeyError:  # a backed file that has no X
        matrices = {}
    if data.raw is not None:
        matrices["raw"] = data.raw.X
    matrices |= {name: matrix for name, matrix in data.layers.items() if name is not None}
    layers = [name for name, matrix in matrices.items() if matrix is not None]
    layer = chosen_layer("AnnData", layers, options.layer, "X", options.note)
    matrix = matrices[layer]
    limits.check_values("AnnData", *matrix.shape)
    var = data.raw.var if layer == "raw" and "raw" not in data.layers else data.var
    matrix = matrix.to_memory() if hasattr(matrix, "to_memory") else matrix
    return _contents("AnnData", matrix, data.obs, var, options)


def _contents(
    name: str, matrix: Any, obs: pd.DataFrame, var: pd.DataFrame, options: Options
) -> Contents:
    """Return a samples × genes matrix as a genes × samples table, with `obs` as its sheet."""
    values = matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)
    ids = obs.index.astype(str)
    if not ids.is_unique:
        ids = pd.Index([f"{sample} (row {row})" for row, sample in enumerate(ids, 1)])
    chosen = options.gene in var.columns
    genes = var[options.gene] if chosen else var.index
    table = from_matrix(values.T, genes, ids, name, corner=options.gene if chosen else "var_names")
    sheet = from_frame(obs.assign(obs_names=ids), f"{name}.obs")._replace(ids="obs_names")
    return Contents(table, sheet, layout="AnnData")
