"""The model's keys, and the rules between them. Free of JAX, so that bad input is refused fast."""
