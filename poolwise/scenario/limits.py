"""The range of every number a user gives, for plain values, arrays and tracers alike."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any

from poolwise.errors import InputError


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    remedy: str
    whole: bool = False
    gap: tuple[float, float] | None = None
    """An open interval inside the range that is not allowed."""

    def holds(self, value: Any) -> Any:
        inside = (value >= self.low) & (value <= self.high)
        if self.gap:
            inside = inside & ((value <= self.gap[0]) | (value >= self.gap[1]))
        return inside & (value % 1 == 0) if self.whole else inside

    def parse(self, value: Any) -> Any:
        """The value as a plain number, or a ValueError with the rule and the remedy."""
        if getattr(value, "shape", None) == () and hasattr(value, "item"):
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise ValueError(f"must be a number, without quotes or units. {self.remedy}")
        if not self.holds(value):
            raise ValueError(f"must be {self.rule}. {self._remedy_for(value)}")
        return int(value) if self.whole else float(value)  # type: ignore[call-overload]

    def check(self, name: str, value: Any) -> Any:
        try:
            return self.parse(value)
        except ValueError as error:
            raise InputError(f"{name} = {value!r}: {error}") from None

    @property
    def rule(self) -> str:
        kind = "a whole number" if self.whole else "a number"
        if self.gap:
            return f"{self.gap[0]:g}, or {kind} from {self.gap[1]:g} to {self.high:,.12g}"
        return f"{kind} from {self.low:,.12g} to {self.high:,.12g}"

    def _remedy_for(self, value: Any) -> str:
        if (
            self.high <= 1
            and 2 <= value <= 100
            and math.isfinite(value)
            and self.holds(value / 100)
        ):
            return f"For {value:g}%, write {value / 100:.10g}."
        return self.remedy


HORIZON = Range(1, 3650, "Give the days to simulate; the limit is ten years.", whole=True)
POPULATION = Range(1, 1e11, "Give the number of people.")
COUNT = Range(0, 1e12, "Give a count, or 0 for none.")
SHARE = Range(0, 1, "Give a fraction, such as 0.9.")
R0 = Range(0, 100, "Give the infections caused by one case, such as 1.8.")
STAGE_DAYS = Range(0.001, 3650, "Give a mean duration in days; an hour is 0.042.")
DAY = Range(0, 1e7, "Give a number of days.")
POOL_SIZE = Range(1, 1000, "Give the samples in a pool; 1 is individual testing.", gap=(1, 2))
DILUTED_POOL_SIZE = Range(1, 100, "With dilution, use a smaller pool.", gap=(1, 2))
SURVEY_POOL_SIZE = Range(1, 1e6, "Give the number of samples in the pool.", whole=True)
MAX_POOL_SIZE = Range(1, 100, "Give the largest pool that the lab can handle.", whole=True)
REPEATS = Range(1, 10, "Give the number of times that each pool is tested.", whole=True)
CONFIRMATIONS = Range(0, 5, "Give the number of extra tests of a positive person.", whole=True)
SUBPOOL_SIZE = Range(2, 500, "Give the samples in a second-stage pool.", whole=True)
BATCH = Range(1, 1e7, "Give the number of samples tested together.", whole=True)
CT = Range(1, 60, "Give a cycle threshold, such as 30.")
CT_SD = Range(0.2, 20, "Give a standard deviation in cycles, such as 3.")
DETECTION_SLOPE = Range(1, 25, "Give the logit's change per cycle, such as 12.5.")
WAIT = Range(0, 60, "Give the days from sample to result; six hours is 0.25.")
FACTOR = Range(0, 100, "Give a multiple of r0, such as 0.6.")
PERIOD = Range(1, 3650, "Give the days in a period, such as 7.")
SEED = Range(0, 2**32 - 1, "Any such number will do.", whole=True)
TOLERANCE = Range(1e-15, 0.01, "Try 1e-8.")
STEPS_PER_DAY = Range(1, 1024, "Try 1, and double it for more accuracy.", whole=True)

MAX_STRATEGIES = 100
MAX_SCENARIO_BYTES = 20_000_000
MAX_PERIODS = 3650
MAX_RULE_ROWS = 200
MAX_KNOTS = 400
STAGES = 3
