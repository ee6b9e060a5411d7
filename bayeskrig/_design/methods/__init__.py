"""First designs. Each module places runs in the unit coordinates of a `Task`."""
