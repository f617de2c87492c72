"""What a solve gives back."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
from jax import Array

from compartments.outcomes import Outcomes, StageOutcomes
from compartments.solving.roughness import Doubt


@jax.tree_util.register_pytree_with_keys_class
class Trajectory(tuple[Any, ...]):
    """A value for each day from 0 to the horizon: a named tuple whose first names are the stages'.

    A stage whose name is not an attribute's is read as `trajectory["in hospital"]`.
    """

    _fields: tuple[str, ...]

    def __new__(cls, columns: Mapping[str, Any]) -> Trajectory:
        trajectory = super().__new__(cls, columns.values())
        trajectory._fields = tuple(columns)
        return trajectory

    def _asdict(self) -> dict[str, Any]:
        return dict(zip(self._fields, self, strict=True))

    def _replace(self, **columns: Any) -> Trajectory:
        return Trajectory(self._asdict() | columns)

    def __getnewargs__(self) -> tuple[dict[str, Any]]:
        return (self._asdict(),)

    def __getitem__(self, key: Any) -> Any:
        return self._asdict()[key] if isinstance(key, str) else super().__getitem__(key)

    def __getattr__(self, name: str) -> Any:
        if name not in self._fields:
            raise AttributeError(f"A trajectory has no {name}. It has {', '.join(self._fields)}.")
        return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._fields]

    def __repr__(self) -> str:
        return f"Trajectory({self._asdict()!r})"

    def tree_flatten_with_keys(self) -> tuple[list[Any], tuple[str, ...]]:
        return [(jax.tree_util.GetAttrKey(k), v) for k, v in self._asdict().items()], self._fields

    @classmethod
    def tree_unflatten(cls, names: Sequence[str], columns: Sequence[Any]) -> Trajectory:
        return cls(dict(zip(names, columns, strict=True)))


class Solution(eqx.Module):
    """One solve. Unless `status` is `Status.OK`, every number is NaN.

    Attributes:
        outcomes: Totals and peaks up to the horizon.
        trajectory: A column for each stage and each daily quantity, of shape (days + 1,).
        capped_days: Days on which the capacity exceeded the people who could be screened.
        status: A `Status`, as an integer array.
        error_estimate: The largest error in any trajectory column, relative to that column's
            peak; None unless the solver was asked for it.
        stages: The entries to each stage and its peak, by its name.
    """

    outcomes: Outcomes
    trajectory: Trajectory
    capped_days: Array
    status: Array
    error_estimate: Array | None = None
    stages: Mapping[str, StageOutcomes] = eqx.field(default_factory=OrderedDict)
    _doubt: Doubt | None = None
    _entries: Mapping[str, Array] | None = None
    """By stage, all who have entered it by each day. Only a fit asks for them."""
    _by_group: Solution | None = None
    """The same, with a last axis over the groups."""
    _group_names: tuple[str, ...] = eqx.field(static=True, default=())

    @property
    def groups(self) -> dict[str, Solution]:
        """The solution of each group, by its name."""
        return {
            name: jax.tree.map(lambda values, index=index: values[..., index], self._by_group)
            for index, name in enumerate(self._group_names)
        }

    def outcome(self, path: str) -> Array:
        """Any one outcome.

        Args:
            path: Such as `infections`, `stages.Dead.entries` or `groups.old.attack_rate`.
        """
        part, steps, place = _part(self, path)
        return getattr(part.stages[steps[1]] if steps[1:] else part.outcomes, steps[-1])[place]

    def column(self, path: str) -> Array:
        """Any one column of a trajectory.

        Args:
            path: Such as `Q` or `groups.old.Q`.
        """
        part, steps, place = _part(self, path)
        return part.trajectory[steps[0]][place]


def _part(solution: Solution, path: str) -> tuple[Any, list[str], Any]:
    """The solution that holds a path, the rest of the path, and the index of its group."""
    steps = path.split(".")
    if steps[0] != "groups" or not steps[2:]:
        return solution, steps, ...
    return solution._by_group, steps[2:], (..., solution._group_names.index(steps[1]))
