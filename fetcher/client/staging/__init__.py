"""Holding unverified bytes where nothing can use them, and delivering them once they match."""
