"""One download from URL to file: configuration, the trust store and staging."""
