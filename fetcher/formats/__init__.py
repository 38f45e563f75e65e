"""Bytes to frozen values and back, and URLs to mirror paths. No I/O."""
