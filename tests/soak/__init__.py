"""Load, server faults and reloads at once, for minutes. See tests/soak/run."""
