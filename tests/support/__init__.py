"""What the tests and the benchmark share: processes, raw clients and sources of faults."""
