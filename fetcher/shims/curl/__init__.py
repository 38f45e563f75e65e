"""`asfetch curl`: curl's flags, outputs and exit codes."""
