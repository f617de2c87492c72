"""From samples to pools and plates, and from pool results to the next tests. It needs no JAX."""
