"""The outbreak, the one vector field, and reproduction numbers."""
