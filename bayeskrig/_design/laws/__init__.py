"""The probability laws of uncertain inputs."""
