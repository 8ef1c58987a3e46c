"""What all frontends share: operations of known size, and their expansion into gates."""
