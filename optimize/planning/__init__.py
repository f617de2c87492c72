"""The best programme within a lab's limits."""
