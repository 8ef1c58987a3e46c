"""Reading circuits: from a framework's memory to rows, and from rows to gates."""
