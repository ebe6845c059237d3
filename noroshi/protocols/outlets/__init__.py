"""A message in the forms that other systems take."""
