"""Records in time: the excitation to play, and the frequency response from what was recorded."""
