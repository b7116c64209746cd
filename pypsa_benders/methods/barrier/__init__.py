"""The barrier method: the interior-point solver on all years, with its bounds and plans handed to the proof."""
