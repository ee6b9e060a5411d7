"""Studies too long for the tests. `make bench` runs them all; `make bench ONLY=speed` runs one."""
