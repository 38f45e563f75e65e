"""From a maintainer's files, the origin and the flags to the index of a release."""
