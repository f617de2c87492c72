"""Find the best programme within your limits."""
