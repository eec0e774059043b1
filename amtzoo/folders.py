"""Output folders: one run at a time, and no loss of a file that a user made or edited.

Each folder keeps the hashes of the files that amtzoo wrote there. A file is ours to replace or
remove only while it still has such a hash.
"""

import json
import logging
import os
import re
import shutil
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count, islice
from pathlib import Path
from typing import Literal

import filelock

from amtzoo.errors import InputError
from amtzoo.files import file_hash, readable_name, write_text

RECORD, LOCK = ".amtzoo-written.json", ".amtzoo-lock"
FORMAT_VERSION = 1
_SCRATCH = re.compile(r"\.partial-[0-9a-z_]{8}(\.\w+)?")

type Owner = Literal["ours", "unknown"]  # any other file is a user's
type Owners = Mapping[str, Owner]
type Hashes = Mapping[str, list[str]]  # that each file of ours may have, by its path in the folder

log = logging.getLogger(__name__)


def require_writable(folder: Path) -> None:
    """Find out before the work, and not after it, that its results cannot be kept."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing}: this is a file; give --out a folder")
    if not os.access(existing, os.W_OK):
        raise InputError(f"{existing}: no permission to write here; give --out another folder")


def child_name(name: str) -> str:
    """A name that stays inside its folder: that of `...wav` would be `..`."""
    return name if name.strip(". ") else "_" * max(len(name), 1)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder for one run. The system frees the lock of a process that is killed."""
    require_writable(folder)
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / LOCK, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{folder}: another run is writing here; wait for it to end, or give another --out"
        ) from None
    try:
        for path in folder.iterdir():
            if _SCRATCH.fullmatch(path.name):  # left by a process that was killed
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        yield
    finally:
        # While it is held, so that filelock turns away a run that has opened it meanwhile.
        with suppress(OSError):
            (folder / LOCK).unlink()
        lock.release()
        with suppress(OSError):
            for path in created:
                path.rmdir()  # only if nothing was written


def recorded(folder: Path) -> dict[str, Hashes]:
    """The record of each kind of result that was written in the folder."""
    try:
        kinds = json.loads((folder / RECORD).read_bytes())["written"]
        return {
            kind: {name: list(hashes) for name, hashes in files.items() if _is_inside(name)}
            for kind, files in kinds.items()
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _is_inside(name: str) -> bool:
    return not Path(name).anchor and ".." not in Path(name).parts


def is_ours(folder: Path, name: str) -> bool:
    """Whether we wrote this file, and nobody has edited it since."""
    path = folder / name
    known = [digest for files in recorded(folder).values() for digest in files.get(name, ())]
    return path.is_file() and file_hash(path) in known


def written_as(folder: Path, name: str) -> Path:
    """Where the last run put its file of this name, which a user's file may have displaced."""
    record = {place for files in recorded(folder).values() for place in files}
    places = islice(_variants(name, "new"), 100)
    return folder / next((place for place in places if place in record), name)


@contextmanager
def writing(
    folder: Path,
    kind: str,
    *,
    overwrite: bool = False,
    unrecorded: Callable[[], Owners] = dict,
    inputs: Collection[Path] = (),
    last: str = "",
) -> Iterator[Path]:
    """Yield a scratch folder, whose files go into `folder` if the block ends without an error.

    Our earlier files are replaced, or removed where the new ones have none of that name. A user's
    file stays, and the new one is written beside it.

    Parameters
    ----------
    folder
        It should be `locked`.
    kind
        Of result, such as `fit`. Files of another kind are left alone.
    overwrite
        Also replace a user's files that have the names of new ones, unless they are `inputs`.
    unrecorded
        Says whose the files are in a folder that has no record. An `unknown` one is renamed.
    inputs
        The files that this run has read.
    last
        The file that stands for the whole result. It is put in place last and under its own name.
    """
    staged = folder / f".partial-{uuid.uuid4().hex[:8]}"
    staged.mkdir(parents=True)
    try:
        yield staged
        names = [p.relative_to(staged).as_posix() for p in staged.rglob("*") if p.is_file()]
        new = {name: file_hash(staged / name) for name in sorted(names, key=lambda x: x == last)}
        record = recorded(folder).get(kind)
        owners = dict(unrecorded()) if record is None else {}
        owners |= {name: "ours" for name in record or () if is_ours(folder, name)}
        given = {path.resolve() for path in inputs}
        spared = {name for name in {*new, *owners} if (folder / name).resolve() in given}
        targets = {}
        for name, digest in new.items():
            may_go = overwrite and name not in spared
            targets[name] = _make_room(folder, name, digest, owners, may_go, name == last)
        _move_in(staged, kind, {x: (targets[x], new[x]) for x in new}, owners, spared)
    finally:
        shutil.rmtree(staged, ignore_errors=True)


def _make_room(
    folder: Path, name: str, digest: str, owners: Owners, may_go: bool, keeps_name: bool
) -> str:
    """The name under which a new file can be written with nothing lost."""

    def is_free(name: str) -> bool:
        path = folder / name
        same = path.is_file() and file_hash(path) == digest
        return not os.path.lexists(path) or same or owners.get(name) == "ours"

    path = folder / name
    if is_free(name) or (may_go and not path.is_dir()):
        return name
    shown = readable_name(str(path))
    if keeps_name or owners.get(name) == "unknown":
        aside = next(x for x in _variants(name, "old") if not os.path.lexists(folder / x))
        path.rename(folder / aside)
        log.warning("%s may have been edited, so it is kept as %s", shown, Path(aside).name)
        return name
    beside = next(filter(is_free, _variants(name, "new")))
    log.warning(
        "%s is yours, or was edited, and is left as it is; this run's is %s",
        shown,
        Path(beside).name,
    )
    return beside


def _variants(name: str, word: str) -> Iterator[str]:
    """`notes.new.csv`, `notes.new2.csv` and so on."""
    suffix = Path(name).suffix
    for number in count(1):
        yield f"{name.removesuffix(suffix)}.{word}{number if number > 1 else ''}{suffix}"


def _move_in(
    staged: Path,
    kind: str,
    new: Mapping[str, tuple[str, str]],
    owners: Owners,
    spared: Collection[str],
) -> None:
    """`new` has each staged file's name in the folder, and its hash."""
    folder = staged.parent
    old = {name: [file_hash(folder / name)] for name, owner in owners.items() if owner == "ours"}
    after = {target: [digest] for target, digest in new.values()}
    # Both versions are recorded first, so that a kill in between leaves no file of ours unknown.
    _record(folder, kind, {name: old.get(name, []) + after.get(name, []) for name in old | after})
    for name in old.keys() - after.keys():
        if name not in spared:
            (folder / name).unlink()  # an earlier model's, now stale
    for name, (target, _) in new.items():
        (folder / target).parent.mkdir(exist_ok=True)
        (staged / name).replace(folder / target)
    _record(folder, kind, after)


def _record(folder: Path, kind: str, files: Hashes) -> None:
    contents = {"format_version": FORMAT_VERSION, "written": recorded(folder) | {kind: files}}
    write_text(folder / RECORD, json.dumps(contents, indent=2, sort_keys=True) + "\n")
