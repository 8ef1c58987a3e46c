"""Running a plan, in complex doubles or exactly."""
