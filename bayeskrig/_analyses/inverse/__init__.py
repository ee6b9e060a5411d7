"""From outputs back to inputs: targets, parameters, hidden laws and robust decisions."""
