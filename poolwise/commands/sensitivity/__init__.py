"""Differentiate every outcome by every continuous key."""
