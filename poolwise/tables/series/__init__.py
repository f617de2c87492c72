"""Counts over time: their calendar, their rows by date, and the days that each covers."""
