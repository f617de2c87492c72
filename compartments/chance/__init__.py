"""Epidemics of whole people."""
