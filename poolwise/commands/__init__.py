"""A folder for each command. Its docstring is the command's line in `--help`."""
