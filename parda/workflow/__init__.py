"""Case file in, files out: read, run a scheme, write, resume."""
