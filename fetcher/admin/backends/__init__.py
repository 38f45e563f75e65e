"""The operations on a mirror, whether it is a folder, a signing server or a git URL."""
