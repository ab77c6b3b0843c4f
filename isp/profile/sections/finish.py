"""Colour, tone, sharpening and the form of the output."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from isp.profile.sections.values import AnyCase, Gain, MatrixRow, Number, Section, Whole


def _file_format(value: Any) -> Any:
    return {"jpeg": "jpg", "tiff": "tif"}.get(value, value) if isinstance(value, str) else value


class Color(Section):
    white_balance: Annotated[Literal["camera", "auto"] | tuple[Gain, Gain, Gain], AnyCase] = (
        "camera"
    )
    matrix: Annotated[Literal["camera"] | tuple[MatrixRow, MatrixRow, MatrixRow], AnyCase] = (
        "camera"
    )
    exposure: Annotated[Literal["auto"] | Annotated[Number, Field(ge=-20, le=20)], AnyCase] = "auto"
    lens_shading: bool = True


class Tone(Section):
    gamma: Annotated[
        Literal["srgb", "linear"] | Annotated[Number, Field(ge=0.1, le=10)], AnyCase
    ] = "srgb"


class Sharpen(Section):
    amount: Annotated[Number, Field(ge=0, le=10)] = 0.5
    radius: Annotated[Number, Field(ge=0.1, le=10)] = 1.0
    threshold: Annotated[Number, Field(ge=0, le=1)] = 0.0


class Output(Section):
    format: Annotated[
        Literal["png", "jpg", "tif", "dng"], BeforeValidator(_file_format), AnyCase
    ] = "png"
    quality: Annotated[Whole, Field(ge=1, le=100)] = 95
