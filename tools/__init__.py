"""What builds and checks the manual. It is not part of the installed package."""
