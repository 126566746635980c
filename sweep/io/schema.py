"""The base of every table in a model or pipeline file: pydantic, with messages for modellers."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from sweep.errors import SweepError, suggest


def _refuse_lookalikes(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError(f"must be a number, without quotes, not {value!r}")
    return value


Real = Annotated[float, BeforeValidator(_refuse_lookalikes), Field(allow_inf_nan=False)]
Whole = Annotated[int, BeforeValidator(_refuse_lookalikes)]
Expression = Annotated[str, BeforeValidator(lambda v: repr(v) if type(v) in (int, float) else v)]


class Table(BaseModel):
    """Validators raise ValueError; pydantic adds the key, and `explain` words the result."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggest(str(key), cls.model_fields)}")
        return given


class Described(Table):
    about: str = ""
    unit: str = ""


class Document(Table):
    """The top of a file. Its constructor raises SweepError."""

    def __init__(self, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise SweepError(explain(error)) from None


def explain(error: ValidationError) -> str:
    first = error.errors()[0]
    if first["type"] == "value_error":
        what = str(first["ctx"]["error"])
    elif first["type"] == "missing":
        what = "is missing. Add it"
    elif first["type"] in ("model_type", "dict_type"):
        what = f"must be a table of keys and values, not {first['input']!r}"
    else:
        what = f"{first['msg'].replace('Input should', 'must')}, not {first['input']!r}"
    where = ".".join(map(str, first["loc"]))
    return f"{where}{': ' if where else ''}{what}{'' if what[-1] in '.?' else '.'}"
