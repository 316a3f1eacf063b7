"""Finding plugins, calling them, describing them, and starting a new one."""
