"""Writing and reading the file. ArviZ's groups are at its root, and all else is in the group "bayesfgp"."""

import io
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from bayesfgp.data.files import atomic_path
from bayesfgp.output.storage import codec
from bayesfgp.output.storage.migrations import FORMAT_VERSION, migrate
from bayesfgp.support.errors import InputError
from bayesfgp.support.types import PathLike
from bayesfgp.version import __version__

_GROUP = "bayesfgp"
_HDF5 = b"\x89HDF\r\n\x1a\n"


def write(
    path: PathLike,
    kind: str,
    content: Any,
    traces: Mapping[str, xr.DataTree],
) -> None:
    """Write `content`, and each trace's groups with its key as a prefix. The file appears whole or not at all."""
    encoder = codec.Encoder()
    text = json.dumps({"root": encoder.encode(content), "objects": encoder.objects}, allow_nan=False)
    arrays = {name: np.concatenate(pool) for name, pool in encoder.pools.items()}
    arrays["description"] = np.frombuffer(text.encode(), dtype=np.uint8)
    own = xr.Dataset({name: (f"{name}_position", values) for name, values in arrays.items()})
    own.attrs = {"format_version": FORMAT_VERSION, "kind": kind, "written_by": f"bayesfgp {__version__}"}
    groups = {
        prefix + name: node.to_dataset()
        for prefix, trace in traces.items()
        for name, node in trace.children.items()
    }
    tree = xr.DataTree.from_dict(groups | {_GROUP: own})
    # A checksum on every array shows up damage. Built in memory, the file meets a full disk as one plain write.
    encoding = {
        f"/{name}": {key: {"fletcher32": True} for key, v in node.data_vars.items() if v.size and v.ndim}
        for name, node in tree.children.items()
    }
    buffer = io.BytesIO()
    tree.to_netcdf(buffer, engine="h5netcdf", encoding=encoding)
    with atomic_path(path) as temporary:
        temporary.write_bytes(buffer.getbuffer())


def is_saved(path: Path) -> bool:
    """Whether a file holds a model, rather than data. One that cannot be opened is left for its reader to explain."""
    with suppress(OSError):
        if path.is_file():
            with h5netcdf.File(path, "r") as file:
                return _GROUP in file.groups
    return False


@dataclass(frozen=True, eq=False)
class Stored:
    """A file's bytes, so that nothing depends on the file after it is opened."""

    path: str
    data: bytes

    @classmethod
    def open(cls, path: PathLike) -> "Stored":
        try:
            with Path(path).expanduser().open("rb") as file:
                head = file.read(len(_HDF5))
                stored = cls(str(path), head + file.read() if head == _HDF5 else b"")
        except (OSError, TypeError) as error:
            raise InputError(
                f"Cannot read the model {path!s:.200}: {getattr(error, 'strerror', error)}. Check the path."
            ) from None
        if not stored.data or "format_version" not in stored._attributes:
            raise InputError(
                f"{path} is not a bayesfgp model. Give a file written by `save` or `bayesfgp fit`."
            )
        if stored._guard(lambda: int(stored._attributes["format_version"])) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {stored._attributes['format_version']}, and this bayesfgp ({__version__}) reads "
                f"up to format {FORMAT_VERSION}. Upgrade bayesfgp."
            )
        return stored

    def _guard(self, action: Callable[[], Any]) -> Any:
        try:
            return action()
        except codec.MissingFunction:
            raise
        except Exception as error:  # HDF5, JSON and the classes each have their own ways to fail
            raise InputError(
                f"{self.path} is damaged or cut short ({type(error).__name__}: {error!s:.100}). "
                "Copy it again, or fit again."
            ) from None

    @cached_property
    def _attributes(self) -> dict[str, Any]:
        def read() -> dict[str, Any]:
            with h5netcdf.File(io.BytesIO(self.data), "r") as file:
                return dict(file[_GROUP].attrs) if _GROUP in file.groups else {}

        return self._guard(read)

    @property
    def kind(self) -> str:
        return str(self._attributes.get("kind"))

    def content(self, supplied: Mapping[str, Any]) -> Any:
        def read() -> Any:
            with h5netcdf.File(io.BytesIO(self.data), "r") as file:
                arrays = {name: file[_GROUP][name][...] for name in (*codec.POOLS, "description")}
            description = json.loads(arrays["description"].tobytes())
            migrate(description["objects"], int(self._attributes["format_version"]))
            return codec.decode(description["root"], description["objects"], arrays, supplied)

        return self._guard(read)

    def trace(self, prefix: str = "", without: str | None = None) -> xr.DataTree:
        """The groups whose names begin with `prefix`, but not with `without`."""

        def read() -> xr.DataTree:
            with xr.open_datatree(
                io.BytesIO(self.data), engine="h5netcdf", decode_times=False, decode_timedelta=False
            ) as tree:
                names = [
                    n
                    for n in tree.children
                    if n.startswith(prefix) and n != _GROUP and not (without and n.startswith(without))
                ]
                return xr.DataTree.from_dict(
                    {
                        name.removeprefix(prefix): tree[name].to_dataset().load().drop_encoding()
                        for name in names
                    }
                )

        return self._guard(read)
