"""The kinds of quantity in a `[beam]` table. Once read, each is a number in SI units."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from .units import to_si


def _quantity(unit: str, example: str, *, signed: bool = False) -> BeforeValidator:
    return BeforeValidator(lambda text: to_si(text, unit, example, signed=signed))


Length = Annotated[float, _quantity("m", "350 um")]
Area = Annotated[float, _quantity("m^2", "150 um^2")]
SecondMoment = Annotated[float, _quantity("m^4", "50 um^4")]
Mass = Annotated[float, _quantity("kg", "20 ng")]
Modulus = Annotated[float, _quantity("Pa", "159 GPa")]
Density = Annotated[float, _quantity("kg/m^3", "2330 kg/m^3")]
Viscosity = Annotated[float, _quantity("Pa*s", "180 Pa*s")]
Drag = Annotated[float, _quantity("Pa*s", "1e-4 N*s/m^2")]
Stress = Annotated[float, _quantity("Pa", "800 MPa", signed=True)]
Force = Annotated[float, _quantity("N", "2 nN", signed=True)]
LineForce = Annotated[float, _quantity("N/m", "5 uN/m", signed=True)]
Displacement = Annotated[float, _quantity("m", "1 nm", signed=True)]
Acceleration = Annotated[float, _quantity("m/s^2", "9.81 m/s^2", signed=True)]
Current = Annotated[float, _quantity("A", "0.7 mA", signed=True)]
Voltage = Annotated[float, _quantity("V", "5 V", signed=True)]
FluxDensity = Annotated[float, _quantity("T", "60 mT", signed=True)]
# A place along the beam, as a fraction of its length.
Place = Annotated[float, Field(ge=0, le=1)]
