"""What all frontends share, so that each is only a translation.

Reading takes two passes. A frontend first turns each operation into a `Form` that knows its size,
so that a circuit too large to expand is refused before it is expanded. The forms then write
themselves to a `Tape`, mostly as rows of the gate table, which a kernel expands into gates.
"""
