"""The benchmark. Every figure is a ratio of medians from one run of alternating contenders."""
