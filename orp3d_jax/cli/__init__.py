"""The `orp3d` command: one module a subcommand."""
