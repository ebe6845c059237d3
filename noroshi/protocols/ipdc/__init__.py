"""The whole stack, from files to a constant-rate transport stream and back."""
