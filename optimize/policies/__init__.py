"""The best rule, schedule and capacity, and what each parameter is worth."""
