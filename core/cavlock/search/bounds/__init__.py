"""How good a design could be: the floor, and the best at any order."""
