"""The mirror as a git repository: objects, commits and the work tree."""
