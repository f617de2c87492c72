"""Solve a scenario over many values of its keys. With --out, it resumes if interrupted."""
