"""Sweeps: which points to run, where to run them, and how to keep and show the results."""
