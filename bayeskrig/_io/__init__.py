"""Users' tables and files: reading them, checking them and writing them safely."""
