"""The URLs of a script or a lock file: each is verified, answered, passed or refused. Start at `route`."""
