"""Find a pool-size rule, a schedule within a budget, the fewest tests, or whom to test."""
