"""A scenario's keys, the PyTree that they become, and its solution."""
