"""The loaders by name, and the checks that they share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from amtzoo.datasets import layouts
from amtzoo.datasets.guitarset import guitarset
from amtzoo.datasets.piece import Piece
from amtzoo.datasets.synthetic import synthetic
from amtzoo.errors import InputError, suggest
from amtzoo.files import PathLike


@dataclass(frozen=True)
class Loader:
    """A function that lists pieces, and what to tell someone whose root has none."""

    pieces: Callable[..., list[Piece]]
    layout: str | None = None  # None for a data set without files
    published: str | None = None


LOADERS: dict[str, Loader] = {
    "folder": Loader(layouts.folder, "recordings or MIDI files, with annotations of the same stem"),
    "maps": Loader(
        layouts.maps,
        "<instrument>/MUS/MAPS_MUS-<piece>_<instrument>.mid",
        "adasp.telecom-paris.fr/resources/2010-07-08-maps-database",
    ),
    "maestro": Loader(
        layouts.maestro,
        "maestro-v3.0.0.csv and <year>/<piece>.midi",
        "g.co/magenta/maestro-dataset",
    ),
    "smd": Loader(
        layouts.smd, "midi/<piece>-SMD.mid", "www.audiolabs-erlangen.de/resources/MIR/SMD"
    ),
    "asap": Loader(
        layouts.asap,
        "metadata.csv and <composer>/<piece>/<performance>.mid",
        "github.com/CPJKU/asap-dataset",
    ),
    "guitarset": Loader(guitarset, "annotation/<take>.jams", "github.com/marl/GuitarSet"),
    "synthetic": Loader(synthetic),
}


def load_dataset(loader: str, root: PathLike | None = None, **options: object) -> list[Piece]:
    """The pieces of a data set, sorted by id. Those without a recording are listed too."""
    if loader not in LOADERS:
        raise InputError(f"unknown loader '{loader}'; {suggest(loader, LOADERS)}")
    entry = LOADERS[loader]
    _check_options(loader, options)
    if entry.layout is None:
        if root is not None:
            raise InputError(f"{loader}: this data set has no files; leave out the root")
        return sorted(entry.pieces(**options), key=lambda piece: piece.id)
    expected = f"expected {entry.layout}"
    if entry.published:
        expected += f"; the data set is published at {entry.published}"
    if root is None:
        raise InputError(f"{loader}: no root folder is given; {expected}")
    root = Path(root).expanduser().absolute()  # a worker may run in another folder
    if not root.is_dir():
        raise InputError(f"{root}: no such folder; {expected}")
    pieces = entry.pieces(root, **options)
    if not pieces:
        chosen = "".join(f" with {name} = {value!r}" for name, value in options.items())
        raise InputError(f"{root}: the {loader} loader finds no pieces{chosen}; {expected}")
    return sorted(dict.fromkeys(pieces), key=lambda piece: piece.id)  # an index may repeat a row


def _check_options(loader: str, options: dict[str, object]) -> None:
    parameters = inspect.signature(LOADERS[loader].pieces).parameters.values()
    types = {p.name: p.annotation for p in parameters if p.kind is p.KEYWORD_ONLY}
    for name, value in options.items():
        if name not in types:
            advice = suggest(name, types) if types else "it takes none"
            raise InputError(f"{loader}: unknown option '{name}'; {advice}")
        accepted = int | float if types[name] is float else types[name]
        if isinstance(value, bool) or not isinstance(value, accepted):
            wanted = {int: "a whole number", float: "a number"}.get(types[name], "a name in quotes")
            raise InputError(f"{loader}: {name} is {value!r}; give {wanted}")
