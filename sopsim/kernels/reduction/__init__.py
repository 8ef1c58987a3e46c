"""The linear rewrite rules, on packed bits."""
