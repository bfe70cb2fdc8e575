"""The subcommands that run beside a radio."""
