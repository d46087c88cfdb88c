"""The `uw-enhance` command.

`main` parses the command line. Each verb has a module of its name, with `add_arguments(parser)` and `main(arguments)`,
whose docstring is the verb's help text. The work itself is done by `uw_enhance_ros.offline`.
"""
