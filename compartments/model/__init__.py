"""The epidemic model: the flows between its compartments. Start at `equations.py`."""
