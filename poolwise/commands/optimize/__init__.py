"""Find a pool-size rule, a schedule within a budget, or the fewest tests for a target."""
