"""What every live part stands on: supervision, threads, health, the clock and the log."""
