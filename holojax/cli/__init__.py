"""The `holojax` command: arguments and display only."""
