"""Device drivers, each beside a simulator that speaks the same bytes."""


class DeviceError(OSError):
    """A device is absent, silent, or did not do what it was told."""
