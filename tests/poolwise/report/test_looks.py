"""What plots and tables share."""

import pytest

from poolwise.report import plots
from poolwise.report.formatting import count


@pytest.mark.parametrize("order", [("none", "a", "b"), ("a", "b", "none")])
def test_no_testing_is_grey_wherever_it_stands(order):
    styles = plots.styles({name: name != "none" for name in order})
    assert [styles[name]["color"] for name in ("none", "a", "b")] == [
        plots.GREY,
        *plots.COLOURS[:2],
    ]


def test_a_rounding_error_is_nobody_but_a_fraction_of_a_person_shows():
    assert [count(value) for value in (5.9e-13, -2e-9, 0.004)] == ["0", "0", "0.004"]
