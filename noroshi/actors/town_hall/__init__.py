"""The town hall: drafts become signed messages, and wait in an outbox for the backend."""
