"""Starting and joining Ray, and writing Slurm scripts. Nothing here knows of batteries."""
