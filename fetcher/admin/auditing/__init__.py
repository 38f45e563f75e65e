"""Checking every commit of a mirror, and keeping a replica of those that pass."""
