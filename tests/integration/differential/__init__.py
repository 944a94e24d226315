"""Random commands, and the comparison of keyway's answers to them with memcached's."""
