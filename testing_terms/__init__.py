"""What a test protocol finds, misses and costs at a given prevalence.

Internal: the supported names are those in `poolwise.__all__`.
"""

__all__: list[str] = []
