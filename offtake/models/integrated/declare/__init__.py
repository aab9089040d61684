"""From the assessment file's words to classes, steps and rates. It reads no table."""
