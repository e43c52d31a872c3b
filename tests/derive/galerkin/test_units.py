import pint
import pytest

from resonaut.derive.galerkin.units import to_si


def test_common_units_mean_what_they_do_in_the_full_registry():
    registry = pint.UnitRegistry()
    for unit in ("m", "g", "s", "A", "Pa", "T"):
        for prefix in ("", *"nuµμmckMG"):
            expected = registry.Quantity(3, prefix + unit).m_as(unit)
            found = to_si(f"3 {prefix}{unit}", unit, "")
            assert found == pytest.approx(expected, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("2 in", "m", 0.0508),
        ("1 psi", "Pa", 6894.757293168),
        ("1 kg/(m s^2)", "Pa", 1),
        ("1 g·s⁻²/mA", "T", 1),
        ("−2.5e-1 T", "T", -0.25),
    ],
)
def test_other_units_and_spellings(text, unit, value):
    assert to_si(text, unit, "", signed=True) == pytest.approx(value, rel=1e-12)
