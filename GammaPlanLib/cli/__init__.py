"""The `gammaplan` command."""
