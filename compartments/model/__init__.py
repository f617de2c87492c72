"""The epidemic model: its compartments, and the flows between them. Start at `equations.py`."""
