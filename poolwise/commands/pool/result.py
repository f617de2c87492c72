"""A day's pools."""

from typing import Any

from poolwise.bench.worklist import Worklist
from poolwise.report.formatting import count
from poolwise.report.result import Table
from poolwise.tables.reading import Reading


class Pooling(Worklist):
    """`summary` has each pool's plate, well and size; `layout` and `transfers` its samples."""

    title = "The day's pools"

    expected_tests: float | None
    """With `risk`: the tests to expect at all stages."""
    reading: Reading

    def _tables(self) -> list[Table]:
        rows = [
            [
                str(plate),
                count(len(pools)),
                f"{pools.index[0]} to {pools.index[-1]}",
                f"A1 to {pools.well.iloc[-1]}",
            ]
            for plate, pools in self.summary.groupby("plate")
        ]
        return [Table(["Plate", "Tests", "Pools", "Wells"], rows, [False, False, True, True])]

    def _document(self) -> dict[str, Any]:
        return {
            "protocol": str(self._plates.layout.method),
            "samples": len(self._plates.layout.samples),
            "first_tests": len(self.summary),
            "expected_tests": self.expected_tests,
            "pools": self._pools_to_test(),
            "reading": self.reading.to_dict(),
        }
