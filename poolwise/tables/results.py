"""The words in which labs record a test's result."""

from __future__ import annotations

POSITIVE = frozenset(
    [
        "positive",
        "pos",
        "p",
        "+",
        "detected",
        "reactive",
        "true",
        "t",
        "yes",
        "y",
        "present",
        "positiv",
        "wahr",
    ]
)
NEGATIVE = frozenset(
    [
        *("negative", "neg", "n", "false", "f", "no", "absent", "negativ", "falsch"),
        *("not detected", "not-detected", "not_detected", "notdetected", "undetected"),
        *("non-reactive", "nonreactive", "non reactive", "not reactive"),
        *("undetermined", "undet", "no ct", "no cq", "no amp"),
    ]
)
INCONCLUSIVE = frozenset(
    [
        *("inconclusive", "indeterminate", "invalid", "equivocal", "pending", "unknown"),
        *("failed", "error", "void", "rejected", "not tested", "not done", "repeat", "retest"),
    ]
)
