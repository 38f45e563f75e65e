"""The legal changes to a mirror, as pure functions from a commit's view to a `Step`.

Publishing commits what they return. The audit runs them again and compares.
"""
