"""A Sigfox modem of the Wisol SFM10R family."""
