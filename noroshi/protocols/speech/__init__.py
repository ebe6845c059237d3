"""What is to be said, as opposed to what is written."""
