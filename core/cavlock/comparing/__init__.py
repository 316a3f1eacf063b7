"""What each sensor or actuator buys: the quietest design with it and without it."""
