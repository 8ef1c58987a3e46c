"""Channels as the engine needs them."""
