"""The planner's inverse question: the fewest tests a day that meet a target."""

from collections.abc import Callable


def fewest_tests(meets: Callable[[int], bool], most: float, precision: float = 0) -> int | None:
    """The lowest whole capacity that meets the target, or None if even `most` does not.

    It doubles upward before it bisects, since more tests can do worse: a programme that ends may
    only delay a wave that fewer tests would have trimmed.

    Args:
        meets: Whether a number of tests a day meets the target.
        most: The capacity at which to give up.
        precision: The relative width of the bracket at which to stop; 0 finds the exact number.
    """
    if meets(0):
        return 0
    low, high = 0, max(1, int(most / 2**16))
    while not meets(high):
        if high >= most:
            return None
        low, high = high, 2 * high
    while high - low > max(1, precision * high):
        middle = (low + high) // 2
        low, high = (low, middle) if meets(middle) else (middle, high)
    return high
