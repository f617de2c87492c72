"""What the epidemic does: the model, its solvers, outcomes and reproduction numbers.

Internal: the supported names are those in `poolwise.__all__`.
"""

__all__: list[str] = []
