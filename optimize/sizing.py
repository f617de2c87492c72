"""How many runs go side by side, and how many a call takes, from the devices and their memory."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

_CPU_BATCH_SIZE = 64
"""The state of so many runs stays in a core's fastest caches."""

_CPU_RUNS_A_CALL = 4096
_CPU_BYTES = 2.5e8
_ACCELERATOR_BATCH_SIZE = 2**16
_UNKNOWN_BYTES = 4e9
_SHARE_OF_MEMORY = 0.5


class Sizes(NamedTuple):
    """How runs are divided for a call of the compiled program."""

    batch_size: int
    """How many runs are solved side by side in a block."""
    blocks: int
    """How many blocks each device takes in a call."""
    devices: int

    @property
    def runs_a_call(self) -> int:
        return self.batch_size * self.blocks * self.devices


def _power_of_two(most: float) -> int:
    """The largest that is no more than `most`, and at least 1."""
    return int(2 ** math.floor(math.log2(max(most, 1))))


def sizes_for(
    devices: Sequence[Any], working: float, kept: float, runs: int | None, is_wide: bool = False
) -> Sizes:
    """A run needs `working` bytes while it is solved, and `kept` bytes for its results.

    Without a number of `runs`, these are the sizes for very many. A run that `is_wide` fills a
    CPU's vectors with its own cohorts, and its caches with fewer runs.
    """
    if devices[0].platform == "cpu":
        batch_size = min(
            _CPU_BATCH_SIZE // (4 if is_wide else 1), _power_of_two(_CPU_BYTES / working)
        )
        most_runs = min(_CPU_RUNS_A_CALL, _power_of_two(_CPU_BYTES / 100 / kept))
        return Sizes(batch_size, max(most_runs // batch_size, 1), len(devices))
    memory = min(
        (device.memory_stats() or {}).get("bytes_limit", _UNKNOWN_BYTES) for device in devices
    )
    runs_that_fit = _power_of_two(_SHARE_OF_MEMORY * memory / (working + kept))
    batch_size = min(_ACCELERATOR_BATCH_SIZE, runs_that_fit)
    if runs is not None:
        # Every batch size compiles, so sizes come in steps, which are fine enough to pad little.
        calls = math.ceil(runs / len(devices) / batch_size)
        needed = math.ceil(runs / len(devices) / calls)
        step = max(_power_of_two(needed / 4), 128)
        batch_size = min(batch_size, math.ceil(needed / step) * step)
    return Sizes(batch_size, 1, len(devices))
