"""Reading a zip of NumPy arrays that may be damaged, in bounded memory."""

import math
import zipfile
from collections.abc import Iterator, Mapping
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

# A state has a few hundred entries, and packs to about a third.
_MOST_ENTRIES, _MOST_PACKING = 5000, 200
# Up to this size any packing is taken, since a network that has read nothing is all NaN.
_SMALL_BYTES = 2**29


class Npz(Mapping[str, np.ndarray]):
    """The arrays of an open file, each read when it is asked for.

    `numpy.load` believes the size that an array states. It may so take any memory, or stop before
    the end of an entry, where its checksum is.

    Raises:
        ValueError: If the file or an array cannot be what it claims.
    """

    def __init__(self, raw: BinaryIO) -> None:
        self._zip = zipfile.ZipFile(raw)
        entries = self._zip.infolist()
        self._entries = {entry.filename.removesuffix(".npy"): entry for entry in entries}
        if not len(entries) == len(self._entries) <= _MOST_ENTRIES:
            raise ValueError(f"it has {len(entries)} entries, of {len(self._entries)} names")
        size = sum(entry.file_size for entry in entries)
        if size > max(_SMALL_BYTES, _MOST_PACKING * raw.seek(0, 2)):
            raise ValueError(f"it would unpack to {size / 1e9:.1f} GB")

    def __getitem__(self, key: str) -> np.ndarray:
        entry = self._entries[key]
        # Python unpacks the other methods with no limit on a piece's size.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{key} is packed by an unknown method")
        with self._zip.open(entry) as file:
            if npy.read_magic(file) != (1, 0):
                raise ValueError(f"{key} is of an unknown version of NumPy's format")
            shape, _, dtype = npy.read_array_header_1_0(file)
            if dtype.kind not in "biufU" or not dtype.itemsize or dtype == np.float16:
                raise ValueError(f"{key} holds {dtype}, which no state does")
            if math.prod(shape) * dtype.itemsize != entry.file_size - file.tell():
                raise ValueError(f"{key} does not have the size of its shape {shape}")
            file.seek(0)
            return npy.read_array(file, allow_pickle=False)

    def __contains__(self, key: object) -> bool:
        return key in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)
