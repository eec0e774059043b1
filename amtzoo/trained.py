"""Trained tables: named arrays in an .npz file, with a version and no code."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from amtzoo.errors import InputError
from amtzoo.files import PathLike, atomic, existing_file

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Tables:
    """What `train` learns. `kind` names the layout, which several models may share.

    Attributes
    ----------
    kind : str
    arrays : mapping of ndarray
    sources : tuple of str
        The ids of the pieces or notes that were used.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     Tables("key profile", {"weights": np.ones(12)}, ("piece",)).save(f"{folder}/keys.npz")
    ...     Tables.load(f"{folder}/keys.npz", "key profile").sources
    ('piece',)
    """

    kind: str
    arrays: Mapping[str, np.ndarray]
    sources: tuple[str, ...]

    def save(self, path: PathLike) -> None:
        """Write an .npz file, atomically."""
        about = {"format_version": FORMAT_VERSION, "kind": self.kind, "sources": self.sources}
        contents = {"about": np.array(json.dumps(about)), **self.arrays}
        with atomic(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **contents)

    @staticmethod
    def load(path: PathLike, kind: str) -> "Tables":
        """Read a file that `save` wrote. Any other, or one of another `kind`, is an InputError."""
        fix = "make one with `amtzoo train`"
        file = existing_file(path)
        try:
            with np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
            about = json.loads(str(arrays.pop("about")))
            version, found, sources = about["format_version"], about["kind"], about["sources"]
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{path}: this is not a file of trained tables; {fix}") from None
        if version > FORMAT_VERSION:
            raise InputError(f"{path}: a later amtzoo wrote these tables; upgrade amtzoo")
        if found != kind:
            raise InputError(f"{path}: it holds a {found}, and this model needs a {kind}; {fix}")
        return Tables(kind, arrays, tuple(sources))
