"""What is best, and what fits.

Internal: the supported names are those in `poolwise.__all__`.
"""

__all__: list[str] = []
