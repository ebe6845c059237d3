"""A town under steady alerts and seeded faults: `make chaos`. It needs root, for its own disks."""
