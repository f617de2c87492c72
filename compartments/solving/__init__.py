"""The two steppers, and the outcomes of a solve."""
