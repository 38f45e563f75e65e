"""The commands that stand in for another tool, or wrap one: a folder each."""
