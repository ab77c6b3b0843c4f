"""Every key that a profile may hold, with its default and its range."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from stages.denoise.settings import MAX_PATCH, MAX_SEARCH

FORMAT_VERSION = 1


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _upper(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


def _file_format(value: Any) -> Any:
    value = _lower(value)
    return {"jpeg": "jpg", "tiff": "tif"}.get(value, value) if isinstance(value, str) else value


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


class Sensor(Section):
    """Overrides what the file says, and describes files that say nothing."""

    width: Count | None = None
    height: Count | None = None
    pattern: Pattern | None = None
    bits: Annotated[Whole, Field(ge=8, le=16)] | None = None
    packing: Annotated[Literal["none", "mipi10", "mipi12", "mipi14"], AnyCase] = "none"
    byte_order: Annotated[Literal["little", "big"], AnyCase] = "little"
    alignment: Annotated[Literal["low", "high"], AnyCase] = "low"
    stride: Count | None = None
    offset: Index = 0
    black_level: SiteLevels | None = None
    white_level: Annotated[Number, Field(gt=0)] | None = None
    iso: Annotated[Number, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _black_is_below_white(self) -> Self:
        if self.black_level and self.white_level and max(self.black_level) >= self.white_level:
            raise ValueError("black_level must be below white_level")
        return self


class Defects(Section):
    detect: bool = True
    pixels: tuple[tuple[Index, Index], ...] = ()


class NoiseFigures(Section):
    shot: Variances
    read: Variances


class Noise(Section):
    source: Annotated[Literal["auto", "fit", "file", "profile"], AnyCase] = "auto"
    shot: Variances | None = None
    read: Variances | None = None
    by_iso: dict[Count, NoiseFigures] = {}

    @model_validator(mode="after")
    def _figures_are_complete(self) -> Self:
        if (self.shot is None) != (self.read is None):
            raise ValueError("give both shot and read")
        if self.source == "profile" and self.shot is None and not self.by_iso:
            raise ValueError("source 'profile' needs shot and read, or by_iso")
        return self


class Demosaic(Section):
    method: Annotated[Literal["malvar", "directional", "bilinear", "menon"], AnyCase] = "malvar"


class Denoise(Section):
    method: Annotated[Literal["snn", "nn", "nlm", "sdct", "bm3d-cfa", "none"], AnyCase] = "snn"
    neighbors: Count = 16
    offset: Annotated[Number, Field(ge=0, le=4)] = 0.8
    strength: Annotated[Number, Field(ge=0, le=10)] = 1.0
    patch: Annotated[Whole, Field(ge=1, le=MAX_PATCH)] = 3
    search: Annotated[Whole, Field(ge=3, le=MAX_SEARCH)] = 21
    refine: Annotated[Whole, Field(ge=0, le=6)] = 0
    chroma: Annotated[Number, Field(ge=0, le=10)] = 0.0
    grain: Annotated[Number, Field(ge=0, le=1)] = 0.0

    @model_validator(mode="after")
    def _windows_have_a_centre(self) -> Self:
        if self.patch % 2 == 0 or self.search % 2 == 0:
            raise ValueError("patch and search must be odd")
        return self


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
    format: Annotated[Literal["png", "jpg", "tif", "dng"], BeforeValidator(_file_format)] = "png"
    quality: Annotated[Whole, Field(ge=1, le=100)] = 95


class Profile(Section):
    """A profile with its `extends` chain and its overrides merged in."""

    version: Literal[1] = 1
    description: str = ""
    sensor: Sensor = Field(default_factory=Sensor)
    defects: Defects = Field(default_factory=Defects)
    noise: Noise = Field(default_factory=Noise)
    demosaic: Demosaic = Field(default_factory=Demosaic)
    denoise: Denoise = Field(default_factory=Denoise)
    color: Color = Field(default_factory=Color)
    tone: Tone = Field(default_factory=Tone)
    sharpen: Sharpen = Field(default_factory=Sharpen)
    output: Output = Field(default_factory=Output)
