"""Work on recordings: bags, videos and photos. None of it needs ROS."""
