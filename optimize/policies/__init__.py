"""The best rule, schedule, capacity and shares, and what each parameter is worth."""
