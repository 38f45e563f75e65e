"""Python packages, whichever installer wants them: requirements, indexes, archives, and checking each file."""
