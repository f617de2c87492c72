"""Capacity, schedules and pool-size rules."""
