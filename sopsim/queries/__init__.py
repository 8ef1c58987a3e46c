"""The public queries, each of which lists the methods that can answer it."""
