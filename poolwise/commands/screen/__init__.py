"""Simulate screening in cycles, and find the best cycle length."""
