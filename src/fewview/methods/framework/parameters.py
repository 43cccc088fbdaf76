"""The base of each method's parameter class, which feeds every interface to that method."""

import difflib
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fewview.model.errors import FewviewError


def setting(
    default: Any, description: str, *, unit: str = "", advanced: bool = False, **bounds: Any
) -> Any:
    """Declare a parameter. ``bounds`` are pydantic's ``gt``, ``ge``, ``lt`` and ``le``.

    A default of None means that the method works the value out from the scan.
    """
    extra: dict[str, Any] = {"unit": unit, "advanced": advanced}
    return Field(default, description=description, json_schema_extra=extra, **bounds)


class Parameters(BaseModel):
    """Fields are ``int``, ``float``, ``bool`` or a ``Literal``, each perhaps ``| None``.

    The one exception is ``priors``, a list of images.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, values: Mapping[str, Any], method: str) -> Self:
        plain = {
            name: value.item() if isinstance(value, np.generic) else value
            for name, value in values.items()
        }
        try:
            return cls(**plain)
        except ValidationError as error:
            raise FewviewError(cls._explain(error.errors()[0], method)) from None

    @classmethod
    def _explain(cls, fault: Mapping[str, Any], method: str) -> str:
        if fault["type"] == "value_error":
            return str(fault["ctx"]["error"])
        name = str(fault["loc"][0])
        if fault["type"] == "extra_forbidden":
            close = difflib.get_close_matches(name, cls.model_fields, n=1)
            remedy = f"did you mean {close[0]}?" if close else None
            remedy = remedy or f"it takes {', '.join(cls.model_fields)}."
            return f"The method {method} has no parameter {name}; {remedy}"
        rule = fault["msg"].removeprefix("Input ")
        return f"{name} {rule}, not {fault['input']!r:.60}."
