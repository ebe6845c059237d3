"""The station: verified messages from the backend become a constant-rate transport stream."""
