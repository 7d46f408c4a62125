"""How the built-in templates, bounds and certifiers are declared."""

import copy
from typing import Any, TypeVar, dataclass_transform

import attrs

Class = TypeVar("Class", bound=type)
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
