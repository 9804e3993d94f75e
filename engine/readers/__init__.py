"""Files to a Recording and a Scoring, and what all readers share: text, clocks, dates and folders."""
