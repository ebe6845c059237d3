"""The other ways by which a town hall's alerts leave: mail, webhooks and a public feed."""
