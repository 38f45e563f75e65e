"""The `asfetch-admin` command."""
