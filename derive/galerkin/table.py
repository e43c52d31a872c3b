"""The `[beam]` table of a model file. Once read, every quantity is in SI units."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ..model.schema import Table
from .units import LARGEST, SMALLEST, to_si

MAX_ORDER = 15
MAX_MODE = 20


def _quantity(unit: str, example: str, *, signed: bool = False) -> BeforeValidator:
    return BeforeValidator(lambda text: to_si(text, unit, example, signed=signed))


Length = Annotated[float, _quantity("m", "350 um")]
Modulus = Annotated[float, _quantity("Pa", "159 GPa")]
Density = Annotated[float, _quantity("kg/m^3", "2330 kg/m^3")]
Viscosity = Annotated[float, _quantity("Pa*s", "180 Pa*s")]
Current = Annotated[float, _quantity("A", "0.7 mA", signed=True)]
FluxDensity = Annotated[float, _quantity("T", "60 mT", signed=True)]


class Lorentz(Table):
    """A current i0 cos Ωt across the tip, in a field Bx along the beam and By across it."""

    kind: Literal["lorentz"]
    current: Current
    Bx: FluxDensity = 0.0
    By: FluxDensity = 0.0

    @model_validator(mode="before")
    @classmethod
    def _kind_first(cls, content: Any) -> Any:
        """The keys of another kind of load are not misspellings, so the kind is reported."""
        if isinstance(content, dict) and content.get("kind", "lorentz") != "lorentz":
            raise ValueError(f'{content["kind"]!r:.60} is not a kind of load. Use "lorentz".')
        return content

    @model_validator(mode="after")
    def _has_field(self) -> Self:
        if self.Bx == self.By == 0:
            raise ValueError("there is no magnetic field, so no force. Give Bx, By or both.")
        return self


class Beam(Table):
    """A uniform beam of rectangular section, which bends across its thickness."""

    length: Length
    width: Length
    thickness: Length
    youngs_modulus: Modulus
    density: Density
    quality_factor: float | None = None
    viscosity: Viscosity | None = None
    ends: list[str] = Field(default=["clamped", "free"])
    modes: list[int] = Field(default=[1])
    order: int = 3
    loads: list[Lorentz] = Field(default=[])

    @field_validator("quality_factor")
    @classmethod
    def _check_quality_factor(cls, value: float) -> float:
        if not SMALLEST <= value <= LARGEST:
            raise ValueError(f"must be positive, from {SMALLEST:g} to {LARGEST:g}, not {value:g}.")
        return value

    @field_validator("ends")
    @classmethod
    def _check_ends(cls, ends: list[str]) -> list[str]:
        if ends != ["clamped", "free"]:
            raise ValueError(
                f'only the cantilever, ["clamped", "free"], can be derived, not {ends!r:.60}. '
                "Give another beam's modal energies in a [lagrangian] table."
            )
        return ends

    @field_validator("modes")
    @classmethod
    def _check_modes(cls, modes: list[int]) -> list[int]:
        if len(modes) != 1 or not 1 <= modes[0] <= MAX_MODE:
            raise ValueError(
                f"give one mode from 1 to {MAX_MODE}, as in modes = [1], not {modes!r:.60}."
            )
        return modes

    @field_validator("order")
    @classmethod
    def _check_order(cls, order: int) -> int:
        if order % 2 == 0 or not 1 <= order <= MAX_ORDER:
            raise ValueError(f"give an odd number from 1 to the limit of {MAX_ORDER}, not {order}.")
        return order

    @field_validator("loads")
    @classmethod
    def _check_loads(cls, loads: list[Lorentz]) -> list[Lorentz]:
        if len(loads) > 1:
            raise ValueError("the tip carries one current. Give Bx and By in a single load.")
        return loads

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if (self.quality_factor is None) == (self.viscosity is None):
            raise ValueError(
                "give the damping in exactly one way: `quality_factor` or the Kelvin-Voigt "
                "`viscosity`."
            )
        if self.thickness >= self.length:
            raise ValueError(
                f"the thickness ({self.thickness:g} m) is not less than the length "
                f"({self.length:g} m), so this is not a slender beam. Check their units."
            )
        return self

    @property
    def mass_per_length(self) -> float:
        """ρA."""
        return self.density * self.width * self.thickness

    @property
    def bending_stiffness(self) -> float:
        """EI."""
        return self.youngs_modulus * self.width * self.thickness**3 / 12
