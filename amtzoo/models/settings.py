"""Declaring a model's settings, and making a model from `KEY=VALUE` pairs."""

import dataclasses
from collections.abc import Mapping
from typing import Any, dataclass_transform

import pydantic

from amtzoo.errors import InputError, suggest


def setting(default: Any, about: str, *, decodes: bool = False, **more: Any) -> Any:
    """A field with its meaning and unit. One that `decodes` can change without a new fit.

    Further keywords are pydantic's bounds, such as `ge=0`. `formerly` is the value that stands for
    the behaviour of earlier releases, where the default does not.
    """
    return dataclasses.field(default=default, metadata={"about": about, "decodes": decodes, **more})


@dataclass_transform(kw_only_default=True, frozen_default=True)
def settings[T](cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass that checks its fields."""
    config = pydantic.ConfigDict(extra="forbid", allow_inf_nan=False)
    return pydantic.dataclasses.dataclass(cls, frozen=True, kw_only=True, config=config)  # type: ignore[return-value]


def settings_of(model: Any) -> dict[str, Any]:
    """A model's settings by name."""
    return {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}


def former_settings(model: Any) -> dict[str, Any]:
    """The values with which a fit was made if it does not state them."""
    return {
        f.name: f.metadata["formerly"]
        for f in dataclasses.fields(model)
        if "formerly" in f.metadata
    }


def decoding_settings(model: Any) -> set[str]:
    return {field.name for field in dataclasses.fields(model) if field.metadata.get("decodes")}


def configure(model: Any, changes: Mapping[str, Any], name: str) -> Any:
    """A model class, or a model, with some settings changed. Values may be text.

    `preset` stands for several settings, which the others then override.
    """
    cls = model if isinstance(model, type) else type(model)
    changes, presets = dict(changes), {"default": {}, **getattr(cls, "presets", {})}
    preset = str(changes.pop("preset", "default"))
    if preset not in presets:
        raise InputError(f"{name} has no preset '{preset}'; {suggest(preset, presets)}")
    known = [field.name for field in dataclasses.fields(cls)]
    for key, value in changes.items():
        if key not in known:
            raise InputError(f"{name} has no setting '{key}'; {suggest(key, [*known, 'preset'])}")
        if isinstance(value, str) and value.lower() == "none":
            changes[key] = None
    values = {**({} if model is cls else settings_of(model)), **presets[preset], **changes}
    try:
        return pydantic.TypeAdapter(cls).validate_python(values)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ")
        where = f"{first['loc'][0]}={first['input']}: " if first["loc"] else ""
        raise InputError(f"{name}: {where}{cause[0].lower()}{cause[1:]}") from None
