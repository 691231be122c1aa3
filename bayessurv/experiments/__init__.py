"""Planning and simulating life tests."""
