"""A mirror that is a branch of a remote git repository, and the checkout that a maintainer works in."""
