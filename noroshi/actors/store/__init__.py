"""The site's database: its tables, their migrations, and the ledger of messages."""
