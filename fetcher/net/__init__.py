"""The network: one HTTP session, the forges, and reading a mirror."""
