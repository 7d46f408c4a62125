"""Turns names into parts: templates, bounds, estimators, certifiers and samplers."""

import copy
import json
from collections.abc import Callable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, TypeVar, dataclass_transform

import attrs

from .common.lazy import PACKAGE, load_library
from .errors import InputError, JSRError

KINDS = ("template", "bound", "estimator", "certifier", "sampler")

Class = TypeVar("Class", bound=type)

_classes: dict[str, dict[str, type]] = {kind: {} for kind in KINDS}


def register(name: str) -> Callable[[Class], Class]:
    """Class decorator that gives a template, bound, estimator, certifier or sampler a name.

    The name then stands for an instance wherever one is accepted. Arguments follow a colon, as
    in `"sos:2,max_condition=100"`. A name that another class holds is an error; running the
    same definition again, as in a notebook, is not.
    """
    if not isinstance(name, str) or not name or set(name) & set(":, "):
        raise InputError(
            f'Write @register("name"), with no colon, comma or space in the name, not {name!r}.'
        )

    def decorate(cls: Class) -> Class:
        kind = kind_of(cls)
        if not isinstance(cls, type) or kind not in KINDS:
            raise InputError(
                f"{cls!r} cannot be registered: it must subclass LyapunovTemplate, "
                "ConfidenceBound, ModeBound, ModeEstimator, StateSpaceEstimator, Certifier or "
                "Sampler."
            )
        if not cls.__module__.startswith(f"{PACKAGE}."):
            load_library()  # the built-in parts take their names first
        holder = _classes[kind].get(name)
        if holder is not None and full_name(holder) != full_name(cls):
            raise InputError(f"The {kind} name {name!r} is already taken by {full_name(holder)}.")
        _classes[kind][name] = cls
        return cls

    return decorate


def kind_of(part: object) -> str:
    """Which of `KINDS` a class or an instance is; empty if none."""
    return str(getattr(part, "_kind", ""))


def full_name(cls: type) -> str:
    """Module and name of a class."""
    return f"{cls.__module__}.{cls.__qualname__}"


def short_name(part: object) -> str:
    """The name under which the class of an instance is registered, or else that class's own."""
    known = (name for name, holder in _classes[kind_of(part)].items() if holder is type(part))
    return next(known, type(part).__name__)


def registered(kind: str) -> dict[str, type]:
    """The built-in classes, and those registered so far. No plug-in is imported."""
    load_library()
    return dict(_classes[kind])


def names(kind: str) -> list[str]:
    """Every name of a kind, with those that installed plug-ins offer."""
    return sorted({*registered(kind), *(point.name for point in _plugins(kind))})


def lookup(kind: str, name: str) -> type:
    """The class that holds a name. Imports the plug-in that offers it, if there is one."""
    for point in _plugins(kind):
        if point.name == name:
            _load(kind, point)
    if name not in registered(kind):
        raise InputError(f"Unknown {kind} {name!r}. Known {kind}s: {', '.join(names(kind))}.")
    return _classes[kind][name]


def resolve(kind: str, part: object, **settings: Any) -> Any:
    """`part` itself if it is an instance of the kind, or else the instance that it names."""
    if isinstance(part, str):
        name, _, text = part.partition(":")
        cls = lookup(kind, name.strip())
        arguments, keywords = parse_arguments(text)
        try:
            return cls(*arguments, **keywords | settings)
        except TypeError as error:
            raise InputError(
                f"The {kind} {part!r} cannot be built: {error}. Arguments follow a colon, "
                "as in 'sos:2' or 'sensitivity:sharp=true'."
            ) from error
    if kind_of(part) != kind:
        article, known = "an" if kind[0] in "aeiou" else "a", ", ".join(names(kind))
        raise InputError(f"Expected {article} {kind} or its name ({known}), not {part!r}.")
    if isinstance(part, type):
        raise InputError(f"Pass an instance, {part.__name__}(...), in place of the class itself.")
    return part


@cache
def _plugins(kind: str) -> tuple[EntryPoint, ...]:
    return tuple(entry_points(group=f"blackbox_jsr.{kind}s"))


def _load(kind: str, point: EntryPoint) -> None:
    try:
        cls = point.load()
        if kind_of(cls) != kind:
            raise TypeError(f"it is not a {kind} class")
        register(point.name)(cls)
    except (Exception, SystemExit) as error:
        raise JSRError(
            f"The plug-in {kind} {point.name!r} ({point.value}) cannot be used: {error}"
        ) from error


def parse_arguments(text: str) -> tuple[list[Any], dict[str, Any]]:
    """The arguments and the keywords that follow the colon of a name."""
    arguments, keywords = [], {}
    for item in filter(None, map(str.strip, text.split(","))):
        key, equals, value = item.rpartition("=")
        if equals:
            keywords[key.strip().replace("-", "_")] = _literal(value.strip())
        else:
            arguments.append(_literal(value))
    return arguments, keywords


def _literal(text: str) -> Any:
    try:
        return json.loads(text.lower().replace("none", "null"))
    except ValueError:
        return text


# How the built-in templates, bounds and certifiers are declared.

Instance = TypeVar("Instance")


@dataclass_transform(field_specifiers=(attrs.field,))
def built_in(cls: Class) -> Class:
    """`attrs.frozen`, except that a subclass may set attributes in a plain `__init__`.

    The defaults also stand on the class, for a constructor that does not call this one.
    """
    frozen: Any = attrs.frozen(slots=False)(cls)

    def set_attribute(self: Any, name: str, value: Any) -> None:
        if type(self) is frozen:
            raise attrs.exceptions.FrozenInstanceError
        object.__setattr__(self, name, value)

    frozen.__setattr__ = set_attribute
    for field in attrs.fields(frozen):
        factory = getattr(field.default, "factory", None)
        setattr(frozen, field.name, field.default if factory is None else factory())
    return cls


def changed(part: Instance, **fields: Any) -> Instance:
    """A copy with other fields. Unlike `attrs.evolve`, it suits a subclass with any constructor."""
    other = copy.copy(part)
    vars(other).update(fields)
    return other
