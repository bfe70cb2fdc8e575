"""The subcommands that fit surveys, and the one that runs the daemon."""
