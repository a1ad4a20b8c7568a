"""From a question to a corrected result."""
