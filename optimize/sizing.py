"""How many runs go side by side, and how many a call takes, from the devices and their memory."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

_CPU_LANES = 64
"""Their state then stays in a core's fastest caches."""

_CPU_RUNS_A_CALL = 4096
_CPU_BYTES = 2.5e8
_ACCELERATOR_LANES = 2**16
_UNKNOWN_BYTES = 4e9
_SHARE_OF_MEMORY = 0.5


class Sizes(NamedTuple):
    lanes: int
    blocks: int
    """For each device, in one call."""
    devices: int

    @property
    def runs_a_call(self) -> int:
        return self.lanes * self.blocks * self.devices


def _power_of_two(most: float) -> int:
    return int(2 ** math.floor(math.log2(max(most, 1))))


def sizes_for(devices: Sequence[Any], working: float, kept: float, runs: int | None) -> Sizes:
    """A run needs `working` bytes while it is solved, and `kept` bytes for its results.

    Without a number of `runs`, these are the sizes for very many.
    """
    if devices[0].platform == "cpu":
        lanes = min(_CPU_LANES, _power_of_two(_CPU_BYTES / working))
        most = min(_CPU_RUNS_A_CALL, _power_of_two(_CPU_BYTES / 100 / kept))
        return Sizes(lanes, max(most // lanes, 1), len(devices))
    memory = min((each.memory_stats() or {}).get("bytes_limit", _UNKNOWN_BYTES) for each in devices)
    lanes = min(_ACCELERATOR_LANES, _power_of_two(_SHARE_OF_MEMORY * memory / (working + kept)))
    if runs is not None:  # in steps, as each size compiles, but with little padding
        each = math.ceil(runs / len(devices) / math.ceil(runs / len(devices) / lanes))
        step = max(_power_of_two(each / 4), 128)
        lanes = min(lanes, math.ceil(each / step) * step)
    return Sizes(lanes, 1, len(devices))
