"""A reason, as a value that renders its own text."""

from typing import ClassVar, dataclass_transform

import attrs


@dataclass_transform(frozen_default=True)
class Reason:
    """Why a result is not what was hoped for, and what to do.

    A subclass lists its facts as annotated fields, and its `text` names them in braces.
    """

    text: ClassVar[str]

    def __init_subclass__(cls) -> None:
        attrs.frozen(slots=False, auto_detect=True)(cls)

    def __str__(self) -> str:
        return self.text.format(**vars(self))
