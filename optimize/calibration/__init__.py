"""Fit the model to counts over time."""
