"""The problem as plain arrays: stages, time blocks and scaling."""
