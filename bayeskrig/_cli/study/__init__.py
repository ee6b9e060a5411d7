"""The study file: a report's title, units and limits, the inputs' laws, and analyses to run."""
