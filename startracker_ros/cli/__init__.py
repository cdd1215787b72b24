"""The `startracker` command, one file per subcommand. Heavy imports wait until one runs."""
