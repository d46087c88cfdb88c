"""sensor_msgs images to arrays and back, for live messages and bag messages alike."""
