"""What has been simulated, at which levels and costs, and under which settings."""
