"""Demosaicing and denoising."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from isp.profile.sections.values import AnyCase, Count, Number, Section, Whole
from isp_stages.denoise.settings import MAX_PATCH, MAX_SEARCH


class Demosaic(Section):
    method: Annotated[Literal["malvar", "directional", "bilinear", "menon"], AnyCase] = "malvar"


class Denoise(Section):
    method: Annotated[Literal["snn", "nn", "nlm", "dct", "sdct", "bm3d-cfa", "none"], AnyCase] = (
        "snn"
    )
    neighbors: Count = 16
    offset: Annotated[Number, Field(ge=0, le=4)] = 0.8
    strength: Annotated[Number, Field(ge=0, le=10)] = 1.0
    patch: Annotated[Whole, Field(ge=1, le=MAX_PATCH)] = 3
    search: Annotated[Whole, Field(ge=3, le=MAX_SEARCH)] = 21
    coarse: bool = False
    refine: Annotated[Whole, Field(ge=0, le=6)] = 0
    effort: Annotated[Literal["quick", "thorough"], AnyCase] = "thorough"
    points: bool = False
    texture: bool = False
    chroma: Annotated[Number, Field(ge=0, le=10)] = 0.0
    grain: Annotated[Number, Field(ge=0, le=1)] = 0.0

    @model_validator(mode="after")
    def _windows_have_a_centre(self) -> Self:
        if self.patch % 2 == 0 or self.search % 2 == 0:
            raise ValueError("patch and search must be odd")
        return self
