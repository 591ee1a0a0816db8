"""The result file: netCDF-4 groups in ArviZ's layout.

A netCDF-4 file is an HDF5 file whose dimensions are dimension scales. Writing that directly takes a few
milliseconds, where importing xarray to do it takes longer than a small fit.
"""

import io
import json
import os
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from epivane.errors import ResultError, did_you_mean
from epivane.files import replacing
from epivane.fitting.checksum import append_checksum, is_damaged
from epivane.fitting.result import Result, Variable

FORMAT_VERSION = 1
_METADATA = "epivane"  # the group that holds the job and the record
_DATES = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
_COMPRESS_FROM = 10_000  # values; only integers and repeats are compressed, since other floats hardly shrink


def write(result: Result, path: str | os.PathLike[str]) -> None:
    # Built in memory, since HDF5 reports a full disk only as an obscure error when it closes.
    content, attributes = io.BytesIO(), result.attributes()
    with h5py.File(content, "w", track_order=True) as file:
        file.attrs.update(attributes[""], epivane_format=FORMAT_VERSION)
        for name, variables in result.groups.items():
            group = file.create_group(name, track_order=True)
            group.attrs.update(attributes.get(name, {}))
            _write_group(group, variables)
        metadata = file.create_group(_METADATA, track_order=True)
        metadata.attrs.update(job=_text(result.job), record=_text(json.dumps(result.record, ensure_ascii=False)))
    append_checksum(content)
    with replacing(path) as temporary:
        temporary.write_bytes(content.getbuffer())


def _text(json_text: str) -> str:
    """JSON with any lone surrogate of a file's name escaped, since HDF5 takes only valid UTF-8."""
    return json_text.encode(errors="backslashreplace").decode()


def _write_group(group: h5py.Group, variables: dict[str, Variable]) -> None:
    for name, (dims, values, attrs) in sorted(variables.items(), key=lambda item: item[1].dims != (item[0],)):
        attrs, options = dict(attrs or {}), {}
        if values.dtype.kind == "M":
            values, attrs = values.astype("datetime64[D]").astype(np.int64), attrs | _DATES
        elif values.dtype.kind == "b":
            values, attrs = values.astype(np.int8), attrs | {"dtype": "bool"}
        elif values.dtype.kind in "UO":
            values = values.astype(object).astype(h5py.string_dtype())
        elif values.size > _COMPRESS_FROM and (values.dtype.kind == "i" or 0 in values.strides):
            options = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
        dataset = group.create_dataset(name, data=values, track_order=True, **options)
        dataset.attrs.update(attrs)
        if dims == (name,):
            dataset.make_scale(name)
        else:
            for dim, scale in zip(dataset.dims, dims, strict=True):
                dim.attach_scale(group[scale])


def read(path: str | os.PathLike[str]) -> Result:
    path = Path(path)
    if not path.is_file():
        near = did_you_mean(path.name, (other.name for other in path.parent.glob("*.nc")))
        raise ResultError(f"There is no result {path}.{near or ' Make one with: epivane fit MODEL DATA --out FILE'}")
    try:
        # Through a Python file, since HDF5 refuses a path that is already open with other locking, as by ArviZ.
        with path.open("rb") as raw:
            if is_damaged(raw):
                cause = f"{path} is damaged: it no longer matches its checksum, so it is not a whole epivane result"
                raise ResultError(f"{cause}. Restore it from a copy, or fit the model again.")
            with h5py.File(raw, "r") as file:
                return _result(file, path)
    except PermissionError:
        raise ResultError(f"Can't read {path}: permission denied. Ask its owner for access.") from None
    except (OSError, KeyError, ValueError, RuntimeError, TypeError, AttributeError) as error:
        raise ResultError(f"{path} is not a whole epivane result. Give the file that 'epivane fit' wrote.") from error


def _result(file: h5py.File, path: Path) -> Result:
    if (version := int(_attribute(file, "epivane_format"))) > FORMAT_VERSION:
        raise ResultError(f"{path} has format {version}, from a newer epivane. Upgrade epivane to read it.")
    names = [name for name in file if name != _METADATA]
    groups = {name: {key: _variable(key, data) for key, data in file[name].items()} for name in names}
    return Result(groups, _attribute(file[_METADATA], "job"), json.loads(_attribute(file[_METADATA], "record")))


def _attribute(owner: Any, name: str) -> Any:
    """netCDF libraries, as under xarray, save a number as an array of one, and may save text as bytes."""
    value = owner.attrs[name]
    value = value.item() if isinstance(value, np.ndarray) else value
    return value.decode() if isinstance(value, bytes) else value


def _variable(name: str, dataset: Any) -> Variable:
    attrs = {key: _attribute(dataset, key) for key in ("units", "dtype") if key in dataset.attrs}
    values = dataset.asstr()[...].astype(str) if dataset.dtype.kind == "O" else dataset[...]
    if dataset.is_scale and (since := re.match(r"days since (\d{4}-\d\d-\d\d)", attrs.pop("units", ""))):
        values = np.datetime64(since[1], "D") + values.astype("timedelta64[D]")
    if attrs.pop("dtype", None) == "bool":
        values = values.astype(bool)
    dims = (name,) if dataset.is_scale else tuple(dim[0].name.rsplit("/", 1)[1] for dim in dataset.dims)
    return Variable(dims, values, attrs or None)
