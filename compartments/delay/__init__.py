"""Delay differential equations: `solve_delay` and its two steppers. It knows no epidemics."""
