"""The device that talks to the firmware of `cavlock firmware`."""
