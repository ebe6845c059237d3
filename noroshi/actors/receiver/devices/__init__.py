"""The outputs and inputs that have a device, each an actor of its own."""
