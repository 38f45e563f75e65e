"""Every rule that decides trust. No network, no disk and no clock: callers bring bytes and the time."""
