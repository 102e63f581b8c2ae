"""The scripts behind the manual's measured figures. docs/validation/commands.md lists them."""
