"""Epidemics of whole people, in which chance matters. Start at `tau_leaping.py`."""
