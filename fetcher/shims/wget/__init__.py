"""`asfetch wget`: wget's flags, outputs and exit codes."""
