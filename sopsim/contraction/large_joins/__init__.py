"""Joins of tables too large for the cache, done a tile at a time."""
