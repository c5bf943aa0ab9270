"""The `jaxopt-bregman` command. Its flags, configs and results are public, but not its code."""
