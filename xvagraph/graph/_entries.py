"""The two kinds of store entry, each a Zarr group that `xarray.open_zarr` reads.

A pack holds the results of one task end to end, since a Zarr array for each would cost more than making them.
A tensor entry holds one labelled xarray object.
"""

import zlib
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xvagraph.graph._codec import decode, encode

_CHUNK_BYTES = 2**22
_VALUES = "values"

#: Where a result lies in its entry, and its CRC-32: (offset, length, checksum).
Extent = tuple[int, int, int]


def write_pack(url: str, values: Sequence[Any]) -> list[Extent]:
    import zarr
    from zarr.codecs import Crc32cCodec

    encoded = [encode(value) for value in values]
    offsets = np.cumsum([0, *map(len, encoded)]).tolist()
    data = np.frombuffer(b"".join(encoded), np.uint8)
    array = zarr.create_array(
        url,
        name="bytes",
        shape=data.shape,
        dtype=data.dtype,
        chunks=(-(-data.size // -(-data.size // _CHUNK_BYTES)),),
        compressors=[Crc32cCodec()],
        dimension_names=["byte"],
        config={"write_empty_chunks": True},
    )
    array[:] = data
    return [(offset, len(each), zlib.crc32(each)) for offset, each in zip(offsets, encoded, strict=False)]


def read_pack(url: str, extents: Sequence[Extent]) -> list[bytes]:
    import zarr

    first = min(offset for offset, _, _ in extents)
    last = max(offset + length for offset, length, _ in extents)
    data = np.asarray(zarr.open_array(url, path="bytes", mode="r", zarr_format=3)[first:last])
    encoded = [data[offset - first : offset - first + length].tobytes() for offset, length, _ in extents]
    # Zarr reads a missing chunk as zeros, so its own checksums are not enough.
    if [zlib.crc32(each) for each in encoded] != [checksum for _, _, checksum in extents]:
        raise ValueError("a chunk is missing or altered")
    return encoded


def unpack(url: str, extents: Sequence[Extent]) -> list[Any]:
    return [decode(each) for each in read_pack(url, extents)]


def write_tensor(url: str, value: xr.DataArray | xr.Dataset) -> Extent:
    from zarr.codecs import Crc32cCodec

    if isinstance(value, xr.DataArray):
        # Written in the order in which it lies in memory, and so read back as its kernels want it.
        order = [value.dims[axis] for axis in np.argsort(value.values.strides, kind="stable")[::-1]]
        dataset = value.transpose(*order).to_dataset(name=_VALUES)
        dataset.attrs["xvagraph_array"] = {"dims": list(value.dims), "name": value.name}
    else:
        dataset = value.copy()
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "U":
            dataset[name] = variable.astype(object)
    dataset = dataset.drop_encoding()
    encoding = {
        name: {"compressors": [Crc32cCodec()], "chunks": tuple(max(size, 1) for size in variable.shape)}
        for name, variable in dataset.variables.items()
    }
    mode: Literal["w-"] = "w-"
    dataset.to_zarr(
        url, mode=mode, consolidated=False, encoding=encoding, write_empty_chunks=True, zarr_format=3
    )
    return 0, 0, _checksum(dataset)


def read_tensor(url: str, extent: Extent) -> xr.DataArray | xr.Dataset:
    dataset: xr.Dataset = (
        xr.open_zarr(url, consolidated=False, chunks=None, zarr_format=3).load().drop_encoding()
    )
    if _checksum(dataset) != extent[2]:
        raise ValueError("a chunk is missing or altered")
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "T":
            dataset[name] = variable.astype(object)
    layout = dataset.attrs.get("xvagraph_array")
    if layout is None:
        return dataset
    array = dataset[_VALUES].transpose(*layout["dims"])
    array.name = layout["name"]
    return array


def _checksum(dataset: xr.Dataset) -> int:
    """A CRC-32 of names, labels and values that does not depend on how Zarr types text and dates."""
    checksum = zlib.crc32(repr(dataset.attrs.get("xvagraph_array")).encode())
    for name in sorted(dataset.variables, key=str):
        variable = dataset.variables[name]
        values = variable.values
        checksum = zlib.crc32(f"{name}{variable.dims}{variable.shape}".encode(), checksum)
        if values.dtype.kind in "OUT":
            checksum = zlib.crc32(repr(values.tolist()).encode(), checksum)
        else:
            values = values.astype("datetime64[s]") if values.dtype.kind == "M" else values
            checksum = zlib.crc32(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data, checksum)
    return checksum
