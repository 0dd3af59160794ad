"""The time until a net or a chain first reaches its target."""
