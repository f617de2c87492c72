"""Fit the model to cases, screening positives or pool results over time."""
