"""Back-tests on public records."""
