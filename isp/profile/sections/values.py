"""The kinds of value that the sections share."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _upper(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


def _per_color(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value] * 3


def _per_site(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value] * 4


AnyCase = BeforeValidator(_lower)
Number = Annotated[float, BeforeValidator(_not_a_switch)]
Whole = Annotated[int, BeforeValidator(_not_a_switch)]
Count = Annotated[Whole, Field(ge=1)]
Index = Annotated[Whole, Field(ge=0)]
Variance = Annotated[Number, Field(ge=0, le=1)]
Variances = Annotated[tuple[Variance, Variance, Variance], BeforeValidator(_per_color)]
Gain = Annotated[Number, Field(ge=0.01, le=100)]
Coefficient = Annotated[Number, Field(ge=-100, le=100)]
MatrixRow = tuple[Coefficient, Coefficient, Coefficient]
Pattern = Annotated[Literal["RGGB", "BGGR", "GRBG", "GBRG", "MONO"], BeforeValidator(_upper)]
SiteLevels = Annotated[tuple[Number, Number, Number, Number], BeforeValidator(_per_site)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
