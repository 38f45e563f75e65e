"""pip and uv, given only what was verified.

Left to follow dependencies, pip builds whatever an index or a wheel's metadata points at. So it never follows
them: every call carries --no-deps, and `resolver` walks the metadata of files that `gate` has let through.
"""
