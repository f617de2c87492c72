"""Fit the dilution model to your lab's Ct values."""
