"""Compare testing strategies and say which to pick."""
