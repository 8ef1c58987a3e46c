"""What every query runs under: its options, limits, threads, executor and progress."""
