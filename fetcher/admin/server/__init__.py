"""The signing server: HTTP over the operations that the local commands use."""
