"""What a delay solver needs of JAX. It knows nothing of epidemics."""
