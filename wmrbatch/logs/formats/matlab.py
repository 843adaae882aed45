"""MATLAB's .mat files up to version 7: vectors, matrices and structures of them."""

import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io

from wmrbatch.errors import InputError
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.table import FEWEST_SAMPLES, Table, check_size, refusing

_HEADER, _COMPRESSED = 128, 15
_RESAVE = "Save plain arrays or a struct of them, as in save('log.mat', 't', 'pwm', 'rpm', '-v7')."


def read(path: Path, name: str, settings: LogSettings) -> list[Table]:
    """The vectors of one length make a table. A matrix that is alone is one without a header."""
    with refusing(path, "a MATLAB file"), path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise InputError(f"log.files: '{name}' is of version 7.3, which is HDF5. {_RESAVE}")
        check_size(name, 0, 0, sum(_unpacked_sizes(file)))
        file.seek(0)
        content = scipy.io.loadmat(file, simplify_cells=True)
    groups: dict[tuple[str, int], dict[str, np.ndarray]] = defaultdict(dict)
    for (*holders, label), values in _arrays((), content):
        values = values.T if values.shape[0] < values.shape[-1] else values
        groups[".".join(holders), len(values)][label] = values
    if not groups:
        raise InputError(f"log.files: '{name}' holds no arrays of numbers. {_RESAVE}")
    tables = []
    for (holder, rows), arrays in groups.items():
        check_size(name, rows, sum(x.size for x in arrays.values()))
        header = [
            f"{label}{k + 1}" if x.ndim > 1 else label
            for label, x in arrays.items()
            for k in range(x.size // rows)
        ]
        cells = pd.DataFrame(np.column_stack(list(arrays.values())), range(1, rows + 1))
        own = name + f", {holder or f'{rows} rows'}" * (len(groups) > 1)
        is_bare = len(arrays) == 1 and len(header) > 1
        tables.append(Table(own, None if is_bare else header, cells.astype(float), place="row"))
    return tables


def _unpacked_sizes(file: Any) -> Iterator[int]:
    """Of each variable, from its tag. SciPy tells only a structure's own shape."""
    file.seek(_HEADER - 2)
    tag = struct.Struct("<II" if file.read(2) == b"IM" else ">II")
    while len(head := file.read(tag.size)) == tag.size:
        (kind, size), start = tag.unpack(head), file.tell()
        if kind == _COMPRESSED:
            yield tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))[1]
        else:
            yield size
        file.seek(start + size)


def _arrays(path: tuple[str, ...], value: Any) -> Iterator[tuple[tuple[str, ...], np.ndarray]]:
    """Each long array, by its path. Simulink's `signals` go by their labels."""
    if isinstance(value, dict):
        for key, inner in value.items():
            if key == "signals":
                for k, one in enumerate(inner if isinstance(inner, list) else [inner], start=1):
                    label = one.get("label") if isinstance(one.get("label"), str) else f"signal{k}"
                    yield from _arrays((*path, label), one.get("values"))
            elif not key.startswith("__"):
                yield from _arrays((*path, key), inner)
    elif isinstance(value, list):
        for k, inner in enumerate(value, start=1):
            yield from _arrays((*path[:-1], f"{path[-1]}{k}"), inner)
    elif _is_series(value):
        yield path, value


def _is_series(value: Any) -> bool:
    is_numbers = isinstance(value, np.ndarray) and value.dtype.kind in "iuf"
    return is_numbers and value.ndim in (1, 2) and max(value.shape) >= FEWEST_SAMPLES
