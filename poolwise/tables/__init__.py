"""Users' files in, however they were saved."""
