"""One module a subcommand: `add_arguments(parser)`, and `run(arguments)` giving JSON and text."""
