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
    """One solve. Unless `status` is `Status.OK`, every number is NaN."""

    outcomes: Outcomes
    trajectory: Trajectory
    capped_days: Array
    """Days on which the capacity exceeded the number of people who could be screened."""
    status: Array
    error_estimate: Array | None = None
    """The largest error in any trajectory column, relative to that column's peak."""
    stages: Mapping[str, StageOutcomes] = eqx.field(default_factory=OrderedDict)
    _doubt: Doubt | None = None
    _by_group: Solution | None = None
    """The same, with a last axis over the groups."""
    _group_names: tuple[str, ...] = eqx.field(static=True, default=())

    @property
    def groups(self) -> dict[str, Solution]:
        """Each group's own solution."""
        return {
            name: jax.tree.map(lambda values, index=index: values[..., index], self._by_group)
            for index, name in enumerate(self._group_names)
        }

    def outcome(self, path: str) -> Array:
        """By its path, such as `infections`, `stages.Dead.entries` or `groups.old.attack_rate`."""
        part, steps, place = _part(self, path)
        return getattr(part.stages[steps[1]] if steps[1:] else part.outcomes, steps[-1])[place]

    def column(self, path: str) -> Array:
        """Of a trajectory, by its path, such as `Q` or `groups.old.Q`."""
        part, steps, place = _part(self, path)
        return part.trajectory[steps[0]][place]


def _part(solution: Solution, path: str) -> tuple[Any, list[str], Any]:
    steps = path.split(".")
    if steps[0] != "groups" or not steps[2:]:
        return solution, steps, ...
    return solution._by_group, steps[2:], (..., solution._group_names.index(steps[1]))
