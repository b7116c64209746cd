"""The methods that steer a run. None of them knows another."""
