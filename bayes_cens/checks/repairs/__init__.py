"""What a repair log shows without a model: the mean cumulative function, and tests for a trend."""
