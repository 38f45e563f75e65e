"""Arguments, messages and exit codes, and the commands that are asfetch's own."""
