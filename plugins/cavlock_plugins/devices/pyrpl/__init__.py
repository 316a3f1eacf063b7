"""A Red Pitaya under PyRPL: its registers, its lock, its instruments, and the device that joins them."""
