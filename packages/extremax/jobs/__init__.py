"""The command line, and the settings and studies of each job. Only the flags are public."""
