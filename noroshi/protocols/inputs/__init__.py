"""Outside formats, each read into the one value that the rules judge: a `Bulletin`."""
