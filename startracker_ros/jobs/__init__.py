"""What each subcommand does, with no printing."""
