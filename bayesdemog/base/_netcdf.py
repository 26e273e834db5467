"""Write netCDF with a checksum, and check a file before HDF5, which trusts it, is let in."""

import hashlib
import io
import re
import sys
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Any

_writing = threading.Lock()
# HDF5 ignores what follows its own end, so other programs open a sealed file as any other.
_SEAL = b"bayesdemog sha256:"
_HDF5 = b"\x89HDF\r\n\x1a\n"


def _seal(content: bytes) -> bytes:
    return _SEAL + hashlib.sha256(content).hexdigest().encode()


def netcdf_bytes(arrays: Any) -> bytes:
    """Give an xarray object as a file. HDF5 does not recover from a full disk, so not on one."""
    with _writing, ExitStack() as stack:
        if "distributed" in sys.modules:  # xarray would take a lock that a whole cluster shares
            stack.enter_context(sys.modules["dask"].config.set(scheduler="synchronous"))
        content = bytes(arrays.to_netcdf(engine="h5netcdf"))
    return content + _seal(content)


def _number(content: bytes, at: int, size: int = 8) -> int:
    return int.from_bytes(content[at : at + size], "little")


def _check_heaps(content: bytes) -> None:
    """Walk the heaps that hold text. HDF5 loops for ever on an entry of no length."""
    for heap in re.finditer(b"GCOL\x01\0\0\0", content):
        at = heap.start() + 16
        end = heap.start() + _number(content, heap.start() + 8)
        while at + 16 <= min(end, len(content)):
            size = _number(content, at + 8)
            is_free = _number(content, at, 2) == 0
            at += size if is_free else 16 + -(-size // 8) * 8
            if at > end or (is_free and size == 0):
                raise ValueError("a block of its text is lost")


def read_tree(path: Path) -> Any:
    """Give a netCDF file as a DataTree; a damaged one raises one of Python's own errors."""
    import h5py
    import xarray as xr

    content = path.read_bytes()
    if not content.startswith(_HDF5):
        raise ValueError("it is not netCDF")
    body = content[: -len(_seal(b""))]
    is_sealed = content[len(body) :].startswith(_SEAL)
    stated_end = _number(content, 28 if content[8:9] > b"\x01" else 40)
    if (is_sealed or stated_end == len(body)) and content[len(body) :] != _seal(body):
        raise ValueError("its checksum differs")
    _check_heaps(content)
    # h5netcdf prints a traceback as it lets go of a file that it could not open.
    with h5py.File(io.BytesIO(content)) as file:
        attributes = [dict(file.attrs)]
        file.visititems(lambda _, item: attributes.append(dict(item.attrs)))
    with xr.open_datatree(io.BytesIO(content), engine="h5netcdf", phony_dims="sort") as opened:
        return opened.load()
