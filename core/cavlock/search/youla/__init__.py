"""A design of high order in the Youla parameter, as a yardstick for the searches."""
