"""Cases and their loops on fixed frequencies."""
