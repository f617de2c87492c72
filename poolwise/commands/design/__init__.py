"""Rank pooling designs for a prevalence and a budget."""
