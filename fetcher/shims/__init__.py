"""Stand-ins for curl and wget, and wrappers for install scripts and pip."""
