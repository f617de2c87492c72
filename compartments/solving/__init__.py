"""The model as a delay equation, and the outcomes of a solve."""
