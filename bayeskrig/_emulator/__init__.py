"""What every fit can do, and the one interface through which other code sees a fit."""
