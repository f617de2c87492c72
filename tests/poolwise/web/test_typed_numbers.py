"""Numbers as people type them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from poolwise.errors import InputError
from poolwise.web.typed_numbers import AmbiguousNumber, Unit, plain_number, plain_range


@pytest.mark.parametrize(
    ("text", "unit", "plain"),
    [
        ("20,000", Unit.COUNT, "20000"),
        ("20 000", Unit.COUNT, "20000"),
        ("1.500", Unit.COUNT, "1500"),
        ("1,00,000", Unit.COUNT, "100000"),
        ("1.234,5", Unit.AMOUNT, "1234.5"),
        ("0,2", Unit.PERCENT, "0.2%"),
        ("0,125", Unit.SMALL, "0.125"),
        ("1,250", Unit.SMALL, "1.25"),
        ("95", Unit.SHARE, "95%"),
        ("0,95", Unit.SHARE, "0.95"),
        ("1.3-1.9", Unit.SMALL, "1.3 to 1.9"),
        ("1,3 – 1,9", Unit.SMALL, "1.3 to 1.9"),
        ("1e-3", Unit.SMALL, "0.001"),
        ("80-95%", Unit.SHARE, "80% to 95%"),
    ],
)
def test_a_number_is_read_as_it_was_meant(text, unit, plain):
    assert plain_range(text, unit) == plain


@pytest.mark.parametrize(
    ("text", "unit", "meanings"),
    [
        ("20.000", Unit.COUNT, ["20", "20000"]),
        ("1,500", Unit.AMOUNT, ["1.5", "1500"]),
        ("1.234", Unit.AMOUNT, ["1.234", "1234"]),
    ],
)
def test_a_doubt_is_asked_about_once(text, unit, meanings):
    with pytest.raises(AmbiguousNumber) as doubt:
        plain_number(text, unit)
    assert [plain_number(reading, unit) for reading in doubt.value.readings] == meanings


@pytest.mark.parametrize("text", ["many", "1,2,3", "1-2-3", "1..2", "%"])
def test_what_is_no_number_is_refused(text):
    with pytest.raises(InputError, match="not a number"):
        plain_range(text, Unit.COUNT)


@given(st.integers(0, 10**10), st.sampled_from([",", ".", " ", "'", "\u202f"]))
def test_no_mark_of_thousands_changes_a_count_in_silence(people, mark):
    try:
        readings = [plain_number(f"{people:,}".replace(",", mark), Unit.COUNT)]
    except AmbiguousNumber as doubt:
        readings = [plain_number(reading, Unit.COUNT) for reading in doubt.readings]
    assert str(people) in readings
