"""Load, faults and reloads at once, on several keyways, for minutes. See tests/soak/run."""
