"""A fitted Ct mixture."""

from functools import partial
from typing import Any

from numpy.typing import NDArray

from poolwise.report.result import Result
from poolwise.report.writing import write_toml
from poolwise.tables.reading import Reading


class AssayFit(Result):
    """`assay` holds the keys for a scenario's `[assay]` table."""

    title = "Ct mixture"

    assay: dict[str, Any]
    ct_values: NDArray
    reading: Reading

    def _document(self) -> dict[str, Any]:
        return {
            "samples": len(self.ct_values),
            "assay": self.assay,
            "reading": self.reading.to_dict(),
        }

    def _files(self) -> dict[str, Any]:
        return {"assay.toml": partial(write_toml, keys={"assay": self.assay})}
